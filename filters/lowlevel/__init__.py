"""Code written against LLVM, and the algebra and threads that kernels share."""
