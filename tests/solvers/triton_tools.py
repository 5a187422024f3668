"""Triton without a GPU: its interpreter, and its compiler for a named architecture."""

import functools
import re
import subprocess
from contextlib import contextmanager
from unittest import mock

import torch
import triton
import triton.language as tl
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource, make_backend
from triton.runtime import interpreter
from triton.runtime.jit import JITFunction, create_function_from_signature

from hot.solvers.splitting.tiled import kernels


@functools.cache
def _rewritten(function):
    return interpreter.InterpretedFunction(function).rewrite()


@contextmanager
def interpreted(programs=slice(None)):
    """Run `programs` of each launch in the interpreter.

    TRITON_INTERPRET=1 does the same, but for a whole process and only if it is set before the import.
    """

    def run(function, *args, grid, warmup, **options):
        constants = {name: options[name] for name in options if name in function.arg_names}
        scopes = [interpreter._patch_lang(user.fn) for user in (function, tl.sum)]
        try:
            interpreter.interpreter_builder.set_grid_dim(*grid, 1, 1)
            for program in range(*grid)[programs]:
                interpreter.interpreter_builder.set_grid_idx(program, 0, 0)
                function(*map(interpreter._implicit_cvt, args), **constants)
        finally:
            for scope in reversed(scopes):
                scope.restore()

    def call(function, *args, **kwargs):
        return _rewritten(function.fn)(*args, **kwargs)

    with mock.patch.multiple(JITFunction, run=run, __call__=call):
        yield


def compiled(kernel, size, dtype, architecture):
    """What a launch on a stage of this side would compile. Triton reads the types off the arguments."""
    target, found = GPUTarget("cuda", architecture, 32), []
    backend = make_backend(target)

    def run(function, *args, grid, warmup, **kwargs):
        bound = create_function_from_signature(function.signature, function.params, backend)(*args, **kwargs)
        options, *source = function._pack_args(backend, kwargs, *bound)
        found.append(triton.compile(ASTSource(function, *source), target, options.__dict__))

    arrays = kernels.Arrays(*(torch.empty(1, size, 1, dtype=dtype) for _ in kernels.Arrays._fields))
    with mock.patch.object(JITFunction, "run", run):
        kernels.launch(kernel, arrays, *[0.1] * sum(param.annotation == "fp64" for param in kernel.params))
    return found[0]


def resources(binary, folder):
    """The registers of a thread, and the bytes of stack and of local memory, where any spill would be."""
    (path := folder / "kernel.cubin").write_bytes(binary.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", path]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name: int(count) for name, count in re.findall(r"\b(REG|STACK|LOCAL):(\d+)", report)}
