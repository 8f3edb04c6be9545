from ._compare.compare import compare as compare
from ._compare.study import Study as Study
from ._moved import Simulation as Simulation
from ._moved import simulate as simulate
from ._reproduce import reproduce as reproduce
from ._rules.compare import compare_rules as compare_rules
from ._rules.comparison import RuleComparison as RuleComparison
