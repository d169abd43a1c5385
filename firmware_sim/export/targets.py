"""The processors that the kernels are built for. Imports nothing heavy, so that --help can list them."""

from dataclasses import dataclass


class ExportError(ValueError):
    """The firmware cannot be built or run. The message is one line: the cause, then the remedy."""


@dataclass(frozen=True)
class Target:
    """A processor, as LLVM and a C compiler know it."""

    name: str  # also LLVM's name for the processor
    triple: str
    has_fpu: bool  # without one, only the integer detector is built
    compiler: str  # the start of a command that builds the example

    @property
    def is_thumb(self) -> bool:
        return self.triple.startswith("thumb")


TARGETS = {
    target.name: target
    for target in (
        Target(
            "cortex-m4",
            "thumbv7em-unknown-none-eabihf",
            has_fpu=True,
            compiler="arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard --specs=nosys.specs",
        ),
        Target(
            "cortex-m0plus",
            "thumbv6m-unknown-none-eabi",
            has_fpu=False,
            compiler="arm-none-eabi-gcc -mcpu=cortex-m0plus --specs=nosys.specs",
        ),
        Target("cortex-a53", "aarch64-unknown-none-elf", has_fpu=True, compiler="aarch64-linux-gnu-gcc"),
    )
}
SOURCE_TARGETS = ("c", "arduino")  # these get C in place of an object, for any processor
