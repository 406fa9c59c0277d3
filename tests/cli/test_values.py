"""--exact-value"""

from pathlib import Path

import pytest


def test_the_report_gains_the_digits_and_the_polynomial(run):
    text = run("test --example werner-wolf --partitions '12|34' --exact-value --digits 20").out
    assert text.startswith("entangled") and "t = 0.89657547216805352410\n" in text
    assert "t^4 - 12t^2 + 9" in text


def test_fractions_in_a_file(answer):
    Path("cm.txt").write_text("5/3 4/3 0 0\n4/3 5/3 0 0\n0 0 5/3 -4/3\n0 0 -4/3 5/3\n")
    found = answer("test cm.txt --vacuum 1 --order xxpp --exact-value")["exact_value"]
    assert found["polynomial"] == [3, -1] and found["digits"] == "0." + "3" * 50
    assert {one["rational"] for one in found["rationals"]} == {"1", "5/3", "4/3", "-4/3"}


def test_variances(answer):
    Path("list.txt").write_text("x1 - x2, 0.3\np1 + p2, 0.4\n")
    found = answer("variances list.txt --vacuum 0.5 --exact-value")
    assert found["exact_value"]["polynomial"] == [25, 0, -3]


def test_with_error_bars_it_is_the_value_of_the_report(answer):
    found = answer("test --example ghz --partitions '1|23' --sigma 0.02 --scan --exact-value")
    assert found["lower"] <= float(found["exact_value"]["digits"]) <= found["upper"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--digits 5", "--digits needs --exact-value"),
        ("--exact-value --digits 0", "not 0"),
        ("--exact-value --depth", "does not go with --depth"),
    ],
)
def test_refusals(run, flags, message):
    assert message in run(f"test --example ghz {flags}", 2).err
