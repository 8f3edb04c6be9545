import pytest

from fredi_jax.experiments._networks import s3a, s3b


def test_security_levels_strand_capacity():
    section = s3a.run({}, 12, 0)
    rows = section.tables[0].rows
    assert [round(27 * row["eligible"]) for row in rows] == [27, 24, 21, 18, 15, 12, 9]
    assert [row["service"] for row in rows[-2:]] == pytest.approx([2 / 3, 1 / 3], abs=0.02)
    assert len({row["unrestricted"] for row in rows}) == 1  # the channels are paired
    shares = [row["infeasible"] for row in rows]
    assert shares == sorted(shares)
    assert all(row["infeasible_low"] <= row["infeasible"] <= row["infeasible_high"] for row in rows)
    assert all(column.key in rows[0] for table in section.tables for column in table.columns)
    assert section.claims[1].held
    assert s3a.realization(0, 3) == s3a.realization(0, 3) != s3a.realization(1, 3)


def test_every_size_is_solved_and_the_seed_fixes_all_but_the_times():
    def outcomes(section):
        table = section.tables[0]
        return [[row[column.key] for column in table.columns] for row in table.rows]

    section, again = (s3b.run({}, 2, 7) for _ in range(2))
    assert outcomes(section) == outcomes(again)
    assert [(row["ues"], row["optimal"]) for row in section.tables[0].rows] == [
        (ues, 2) for ues in (6, 12, 24, 36, 60, 96, 144)
    ]
    assert section.claims[0].held
