import json

import numpy as np
import pytest

from demoscape.inference.chains.runner import Goal
from demoscape.runtime.jit.undo_log import new_undo_log
from demoscape.runtime.random import Stream
from demoscape.runtime.serialisation import OtherFields, pack, unpack


def stored(value):
    outline, arrays = pack(value)
    return unpack(json.loads(json.dumps(outline)), arrays)


def test_values_come_back_with_their_types_and_their_order_in_memory():
    table = np.random.default_rng(1).random((3, 4))
    values = [None, True, 2**70, 0.1, -np.inf, "é", (1, [2]), {3: {4}}, np.int32(5), np.True_]
    values += [np.float64(0.3), table, table.T, table[::2], np.zeros((0, 2), np.int8), Goal(ess=7)]
    found = stored(values)
    np.testing.assert_equal(found, values)
    assert list(map(type, found)) == list(map(type, values))
    assert [one.flags.f_contiguous for one in found[11:13]] == [False, True]
    assert found[14].dtype == np.int8


def test_what_was_shared_is_shared_and_a_generator_goes_on():
    undo_log, stream, rng = new_undo_log(9), Stream(key=-(2**62), used=3), np.random.default_rng(1)
    rng.random(5)
    a, b, c, d, again = stored([undo_log, undo_log, stream, stream, rng])
    assert (a is b, c is d, len(a.before), c.fields()) == (True, True, 9, stream.fields())
    assert again.random() == rng.random()


def test_only_the_packages_own_plain_classes_are_stored_or_built():
    with pytest.raises(TypeError, match="cannot be stored"):
        pack([print])
    for module, name in (("pathlib", "Path"), ("demoscape.runtime.faults", "Faults"), ("no", "X")):
        with pytest.raises(OtherFields):
            unpack({"root": [0], "nodes": [["object", module, name, {}]]}, {})
