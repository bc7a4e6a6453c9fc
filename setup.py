"""Builds the extension. Everything else is in pyproject.toml."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildKernels(build_ext):
    """Compiles the files side by side, with the flags that suit the compiler."""

    def flags(self, source: str) -> list[str]:
        """Return a file's flags."""
        if self.compiler.compiler_type == "msvc":
            return ["/std:c11", "/O2"]
        # The binding is long, and only passes memory on, so optimising it hard buys nothing.
        level = {"binding": "-O1", "simd": "-O3"}.get(Path(source).parent.name, "-O2")
        # Only the fused multiply-adds that the source asks for, on every compiler.
        exact = ["-ffp-contract=off", "-fno-math-errno"]
        return ["-std=c11", level, "-g0", "-fvisibility=hidden", *exact]

    def build_extension(self, extension: Extension) -> None:
        """Build one extension."""
        compile_files = self.compiler.compile

        def compile_each(sources: list[str], **options: object) -> list[str]:
            def compile_one(source: str) -> list[str]:
                return compile_files([source], **options | {"extra_postargs": self.flags(source)})

            # MSVC sets itself up in its first call, which threads would race for.
            workers = 1 if self.compiler.compiler_type == "msvc" else os.cpu_count()
            with ThreadPoolExecutor(workers) as pool:
                return [name for names in pool.map(compile_one, sources) for name in names]

        self.compiler.compile = compile_each
        try:
            super().build_extension(extension)
        finally:
            del self.compiler.compile


def files(pattern: str) -> list[str]:
    """List sources in a fixed order."""
    return sorted(path.as_posix() for path in Path("csrc").glob(pattern))


core = Extension(
    "pybayesrr._core",
    sources=["csrc/binding/_core.pyx", *files("**/*.c")],
    depends=files("**/*.h"),
    include_dirs=["csrc"],
)

setup(
    ext_modules=cythonize([core], build_dir="build", include_path=["csrc/binding"]),
    cmdclass={"build_ext": BuildKernels},
)
