import json

import pytest

from tests.releases.public_names import public_names
from tests.support import ROOT


@pytest.mark.parametrize("release", ["0.1.0"])
def test_every_name_argument_flag_and_key_of_a_release_is_kept(release):
    stored = ROOT / f"tests/stored/release-{release}/public-names.json"
    then, now = set(json.loads(stored.read_text())), set(public_names())
    assert {"fit(1: out = None)", "demoscape fit --resume", "sites.abundance.growth"} <= then
    assert sorted(name for name in then - now if name.removesuffix(" is needed") not in now) == []
    # A table may need a key only if the table itself is new.
    needed = [name for name in now - then if name.endswith(" is needed")]
    assert [name for name in needed if name.rpartition(".")[0] in then] == []
