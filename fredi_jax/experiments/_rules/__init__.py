"""The paper's exit rule beside the field's others, each fitted and scored on the same halves."""
