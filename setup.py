"""Builds the extension. Everything else is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext


class BuildKernels(build_ext):
    """Adds the flags that suit the compiler."""

    def build_extension(self, extension: Extension) -> None:
        """Build one extension."""
        if self.compiler.compiler_type == "msvc":
            flags = ["/std:c11", "/O2"]
        else:
            # Only the fused multiply-adds that the source asks for, on every compiler.
            flags = ["-std=c11", "-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"]
        extension.extra_compile_args = flags
        super().build_extension(extension)


def files(pattern: str) -> list[str]:
    """List sources in a fixed order."""
    return sorted(path.as_posix() for path in Path("csrc").glob(pattern))


core = Extension(
    "pybayesrr._core",
    sources=["csrc/binding/_core.pyx", *files("*.c")],
    depends=files("**/*.h"),
    include_dirs=["csrc"],
)

setup(
    ext_modules=cythonize([core], build_dir="build", include_path=["csrc/binding"]),
    cmdclass={"build_ext": BuildKernels},
)
