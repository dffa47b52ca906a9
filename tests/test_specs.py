import pytest

from qrsscale import UsageError
from qrsscale.specs import Spec, parse_spec, split_list


def test_commas_in_brackets_and_quotes_do_not_split():
    text = 'a, b[x=1,y=2],c=program[command="run -l 1,2 [x]",annotator=q],'
    assert split_list(text) == [
        "a",
        "b[x=1,y=2]",
        'c=program[command="run -l 1,2 [x]",annotator=q]',
    ]


def test_the_label_is_the_text_unless_given():
    assert parse_spec("gqrs[a=1]") == Spec("gqrs", "gqrs[a=1]", {"a": "1"})
    assert parse_spec("mine=pkg.mod:f[a='x, y']") == Spec("pkg.mod:f", "mine", {"a": "x, y"})


def test_parameters_take_the_type_of_their_default():
    spec = parse_spec("d[on=False,n=3,gain=2,name=x]")
    typed = spec.typed({"on": True, "n": 1, "gain": 0.5, "name": ""})
    assert typed == {"on": False, "n": 3, "gain": 2.0, "name": "x"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("d[gain]", "parameter=value"),
        ("d[gain=1", "cannot read"),
        ("d[gain=nan]", "takes a value like 0.5"),
        ("d[gian=1]", "Did you mean gain"),
    ],
)
def test_wrong_notation_is_explained(text, cause):
    with pytest.raises(UsageError, match=cause):
        parse_spec(text).typed({"gain": 0.5})
