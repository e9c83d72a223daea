"""The lowering to machine code, by LLVM. Nothing outside this folder knows of LLVM."""
