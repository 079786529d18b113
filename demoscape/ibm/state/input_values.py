"""Parameters that have no formula, on their natural scales, for kernels to look up by number."""

from demoscape.runtime.jit.kernels import kernel
from demoscape.runtime.jit.structs import Floats, Ints, Struct
from demoscape.study.formulas.rates import inverse_link


class InputValues(Struct):
    value: Floats
    at: Ints  # where each one's coefficient stands among the model's; -1 for a constant
    link: Ints


@kernel
def set_inputs(inputs: InputValues, coefficients: Floats) -> None:
    for n in range(len(inputs.at)):
        if inputs.at[n] >= 0:
            inputs.value[n] = inverse_link(inputs.link[n], coefficients[inputs.at[n]])
