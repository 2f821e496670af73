"""Turns a function that is written for numpy into one pass of machine code.

The function is called once on stand-ins, which write down what is done to them (`tracer`). That
text is put in a loop over sixteen pixels at a time (`program`), which LLVM compiles (`machine`).
"""
