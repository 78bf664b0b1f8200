import numpy as np
import pvl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from l8dask.base import odl
from l8dask.base.decimals import floats_in
from l8dask.errors import L8Error

SAMPLE = """/* a comment */
GROUP = Outer
  Text = "two
     lines"  /* after */
  When = 2022-05-06T01:02:03Z
  Size = 30.0 <m>
  OBJECT = Inner
    Values = (1, -2,
              +3)
    Mixed = (("a", 1e3), {b}, ())
  END_OBJECT = Inner
END_GROUP = OUTER
END
"""
names = st.from_regex(r"K[a-z_0-9]{0,6}", fullmatch=True)
scalars = (
    st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(st.characters(categories=["L", "N", "P", "S"], exclude_characters='"'))
)
groups = st.recursive(
    st.dictionaries(
        names,
        scalars | st.lists(st.integers()) | st.lists(scalars.filter(lambda v: not isinstance(v, int))),
        min_size=1,
    ),
    lambda inner: st.dictionaries(names, inner, min_size=1),
    max_leaves=5,
)


def test_the_grammar():
    outer = odl.parse(SAMPLE, "sample")["OUTER"]
    assert (outer["text"], outer["When"], outer["SIZE"]) == ("two lines", "2022-05-06T01:02:03Z", 30.0)
    assert outer["Inner"] == {"Values": [1, -2, 3], "Mixed": [["a", 1000.0], ["b"], []]}
    assert "  OBJECT = Inner\n" in odl.dumps({"Outer": outer})


@given(groups)
def test_what_is_written_reads_back(group):
    assert odl.parse(odl.dumps(group), "text") == group


@given(st.text())
def test_text_stays_text(text):
    assert list(odl.parse(odl.dumps({"A": text, "B": 1}), "text")) == ["A", "B"]


@given(st.integers(0, len(SAMPLE)), st.integers(0, 9), st.text('=(),"/*\n aE1.<', max_size=4))
def test_damage_gives_a_result_or_one_refusal(at, cut, insert):
    try:
        assert odl.parse(SAMPLE[:at] + insert + SAMPLE[at + cut :], "sample")
    except L8Error as error:
        assert error.subject == "sample"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A = 1\nB = (1, 2\nC = 3", "line 3: expected a comma"),
        ('A = 1\n\nB = "open', "line 3: a quotation mark"),
        ("GROUP = A\nB = 1\n", "ends inside the group A"),
        ("GROUP = A\nEND_GROUP = B", "line 2: END_GROUP = B closes nothing"),
        ("GROUP = A\n" * 50, "nest deeper"),
        ("A = " + "(" * 5000, "nest deeper"),
        ("", "no ODL statement"),
    ],
    ids=range(7),
)
def test_an_error_gives_the_line(text, cause):
    with pytest.raises(L8Error, match=cause):
        odl.parse(text, "sample")


def test_pvl_reads_a_real_file_as_we_do(reference_data):
    path = next(reference_data.rglob("*089074*_ANG.txt"))
    ours, theirs = odl.read(path), pvl.load(path)
    assert list(ours) == list(theirs.keys())
    for name, group in ours.items():
        for key, value in group.items():
            np.testing.assert_array_equal(value, theirs[name][key])


plain_number = st.from_regex(r"\s?[-+]?[0-9]{0,9}\.?[0-9]{0,9}([eE][-+]?[0-9]{0,2})?\s?", fullmatch=True)


@settings(max_examples=500)
@given(st.lists(st.one_of(plain_number, st.text("0159.eE+- ", max_size=6)), min_size=1, max_size=3))
@example(["1.5", " -2.25E-03\n", "+.5", "7.", "-0", "999999999999999e22", "1e-22"])
def test_long_lists_of_decimals_are_pythons_floats_or_left_to_python(words):
    found = floats_in(",".join(words))
    assert found is not None or len(words) < 7
    assert found is None or list(map(repr, found)) == [repr(float(word)) for word in words]
