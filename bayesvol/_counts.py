"""Reference counts for the arrays inside one call of a kernel, in plain arithmetic.

numba's are atomic, which takes up to a fifth of a sampler's time. Ours need not be: a kernel starts
no thread, and each call from Python counts its arguments anew, so no two threads share a count.
"""

import numpy as np
from llvmlite import binding, ir

_CHANGES = {"NRT_incref": 1, "NRT_decref": -1}


def count_plainly(module: binding.ModuleRef) -> None:
    """Give ``module`` private versions of the functions that numba calls to count."""
    ours = ir.Module()
    ours.triple, ours.data_layout = module.triple, module.data_layout
    word = ir.IntType(np.iinfo(np.intp).bits)
    signature = ir.FunctionType(ir.VoidType(), [ir.IntType(8).as_pointer()])
    free = ir.Function(ours, signature, "NRT_MemInfo_call_dtor")
    for name, change in _CHANGES.items():
        function = ir.Function(ours, signature, name)
        code, (record,) = ir.IRBuilder(function.append_basic_block()), function.args
        with code.if_then(code.icmp_unsigned("!=", record, record.type(None))):
            place = code.bitcast(record, word.as_pointer())  # the count comes first
            count = code.add(code.load(place), word(change))
            code.store(count, place)
            with code.if_then(code.icmp_unsigned("==", count, word(0))):
                code.call(free, [record])
        code.ret_void()
    module.link_in(binding.parse_assembly(str(ours)))
    for name in _CHANGES:
        module.get_function(name).linkage = "private"
