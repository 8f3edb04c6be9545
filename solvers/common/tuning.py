"""The solvers' tuning. It decides how soon a gap closes, and never whether a bound is valid."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Pricing:
    """Newton's method on the servers' prices.

    Attributes:
        temperatures: softening costs the bound about one temperature for each UE, so the last is
            below the default gap. The first is smooth enough for a cold start, and after a fall
            by ten the prices are still near enough for Newton's method.
        steps: the most at one temperature. Under twenty are usual.
        sufficient_decrease: a step stands if the bound falls by this share of what its slope
            promised (Armijo's rule).
        damping_factor: divides the damping after a step that stands, and multiplies it otherwise.
        settled_ues, settled_share: prices are settled when each resource's use is this near its
            supply, in parts of one UE and of the whole.
    """

    temperatures: tuple[float, ...] = (2e-2, 2e-3, 2e-4, 2e-5)
    steps: int = 60
    sufficient_decrease: float = 0.1
    damping_factor: float = 4
    settled_ues: float = 0.02
    settled_share: float = 1e-3


@dataclass(frozen=True)
class Moves:
    """Moves and swaps: the most `passes`, the `swaps` tried in one, and the most `candidates`
    for a swap in each direction between two servers."""

    passes: int = 200
    swaps: int = 30_000
    candidates: int = 24


@dataclass(frozen=True)
class Annealing:
    """Exchanges among all servers at once.

    Attributes:
        group_odds: how often a server gives up no UE, one and two.
        last_noise: the last turn's noise, as a share of a server's part of the gap.
        widest_gap: for each UE. A wider one is the bound's or the start's, and needs no more heat.
        most_used: a server may use this share of its bandwidth, for a penalty, so that full
            servers can trade.
        least_violation: what the slightest excess is charged as.
        first_penalty, highest_penalty: the charge for each share of bandwidth in excess.
        penalty_rise, penalty_fall: its factor on a server that is in excess, and on all when none
            is. Quicker changes make the servers pass a violation to and fro.
        turns_an_offer: plans are offered by turns and not by the clock, so that a longer solve
            repeats a shorter one's.
    """

    group_odds: tuple[float, ...] = (0.2, 0.65, 0.15)
    last_noise: float = 0.005
    widest_gap: float = 2e-3
    most_used: float = 1.5
    least_violation: float = 0.05
    first_penalty: float = 0.5
    highest_penalty: float = 1e6
    penalty_rise: float = 1.035
    penalty_fall: float = 0.985
    turns_an_offer: int = 25


@dataclass(frozen=True)
class Columns:
    """Column generation.

    Attributes:
        box, smoothing: the master's prices may leave the best so far by `box`, and the next prices
            lie between the two. Without both, they swing and take ten times the iterations.
        iterations: the most in one round, each of which adds `new_sets` for a server.
        first_width: the branches that the search for a server's sets follows at first.
        most_cells: a limit on the memory of that search, at 8 bytes a cell.
        nodes_a_set: the nodes of one branching, for each set that a server may choose from.
    """

    box: float = 0.01
    smoothing: float = 0.5
    iterations: int = 300
    new_sets: int = 8
    first_width: int = 16
    most_cells: int = 30_000_000
    nodes_a_set: int = 4


@dataclass(frozen=True)
class Schedule:
    """The rounds of `refine`.

    Attributes:
        most_ues_a_server: with more, prices bound tightly and branching on links is quicker.
        most_servers: a turn of annealing solves an assignment problem of this order.
        rounds, rounds_without_columns: after these, branching on links has the rest of the time.
        binaries, nodes: the first round's limits for branching on links. A larger model waits for
            a round that is as long as its first relaxation.
        short_servers: if the UEs differ and at most this share of the servers lack bandwidth,
            columns beat links on any model of over `binaries_beside_columns`.
        turns: the first round's turns of annealing.
        heats: the rounds take turns in these. Of 0.05 to 6, they did best on drawn networks.
        quick_cells: where exact values take more cells a turn, an estimate does the annealing,
            and exact values get one turn for each `estimated_turns`.
        width: the sets of a server that the first branching over columns chooses from.
        slow_branching: the rounds that it waits if the tables are large, or if over `few_servers`
            each have many sets of nearly one value, as under a smooth demand.
    """

    most_ues_a_server: int = 24
    most_servers: int = 2000
    rounds: int = 12
    rounds_without_columns: int = 6
    binaries: int = 2000
    nodes: int = 200
    short_servers: float = 0.25
    binaries_beside_columns: int = 200
    turns: int = 150
    heats: tuple[float, ...] = (2.0, 6.0)
    quick_cells: int = 150_000
    estimated_turns: int = 8
    width: int = 16
    slow_branching: int = 4
    few_servers: int = 12


@dataclass(frozen=True)
class Handovers:
    """The search for few handovers, in which a UE that stays earns a bonus.

    Attributes:
        bonuses: the first and last bonus for moves and swaps, and how many there are.
        turns: of one walk by exchanges, which begins at `first_bonus`.
        step: the factor by which a turn raises or lowers the bonus.
        noise: that of a turn, as a share of the bonus.
    """

    bonuses: tuple[float, float, int] = (0.5, 1e-6, 30)
    turns: int = 200
    first_bonus: float = 0.05
    step: float = 1.04
    noise: float = 0.2


@dataclass(frozen=True)
class Tuning:
    """All of it, as an `Effort` carries it.

    Attributes:
        few_ues, few_servers: up to these, branching on links ends at once. The joint problem of
            so few UEs is solved by a table of their subsets.
        admission_nodes: the nodes after which admission settles for the gap.
        admission_core: the share of the UEs up to which its proof tries a core of servers.
    """

    few_ues: int = 10
    few_servers: int = 4
    admission_nodes: int = 1000
    admission_core: float = 0.6
    pricing: Pricing = Pricing()
    moves: Moves = Moves()
    annealing: Annealing = Annealing()
    columns: Columns = Columns()
    schedule: Schedule = Schedule()
    handovers: Handovers = Handovers()
