"""The largest sizes: the manual states each, and a message names the one that is passed."""

import re

import pytest
import yaml
from support import ROOT

import hlt
from hlt import limits
from hlt.config.project import build_project

KEYS = {"data": "c.txt", "boundary": "open"}


def test_the_manual_states_every_limit_with_its_value():
    page = (ROOT / "docs" / "sizes.md").read_text(encoding="utf-8")
    stated = {
        name: int(number.replace(",", "")) * (2**20 if unit else 1)
        for number, unit, name in re.findall(r"\| ([\d,]+)( MiB)? \| `(\w+)` \|", page)
    }
    assert stated == {name: value for name, value in vars(limits).items() if type(value) is int}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variations": {f"v{k}": {} for k in range(51)}}, "`variations`: there are 51 .* is 50"),
        ({"integrals": ["g-2"] * 51}, "`integrals`: there are 51 .* is 50.*`channels`"),
        ({"bootstrap": {"samples": 100_001}}, "`bootstrap.samples`: .* limit of 100,000"),
        ({"title": "x" * 4097}, "`title`: there are 4,097 characters; the limit is 4,096"),
        ({"variations": {"v" * 81: {}}}, "`variations.*81 characters; the limit is 80"),
    ],
)
def test_a_message_names_the_key_and_the_limit(keys, message, tmp_path):
    with pytest.raises(hlt.HltError, match=message):
        build_project({"ensembles": {"a": KEYS | keys}}, tmp_path)


def test_channels_and_includes_count_as_ensembles(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ENSEMBLES", 5)
    defaults = KEYS | {"channels": {"x": {}, "y": {}}}
    content = {"defaults": defaults, "ensembles": {"a": None, "b": {}, "c": {"channels": None}}}
    assert len(build_project(content, tmp_path).ensembles) == 5
    (tmp_path / "other.yaml").write_text(yaml.safe_dump({"ensembles": {"d": KEYS}}))
    with pytest.raises(hlt.HltError, match="6 ensembles; the limit is 5"):
        build_project(content | {"include": "other.yaml"}, tmp_path)
    with pytest.raises(hlt.HltError, match="6 ensembles; the limit is 5"):
        build_project(content | {"ensembles": dict.fromkeys("abc")}, tmp_path)
