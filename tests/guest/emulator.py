"""The command line of qemu, without KVM, for each architecture that a guest can have."""

# The Cortex-A76 is the processor of the Raspberry Pi 5, and can have pages of 16 KiB.
_MACHINES = {
    "amd64": (["qemu-system-x86_64", "-machine", "q35", "-cpu", "Nehalem"], "ttyS0"),
    "arm64": (["qemu-system-aarch64", "-machine", "virt", "-cpu", "cortex-a76"], "ttyAMA0"),
}


def escaped(path):
    """A path as the value of one of qemu's options."""
    return str(path).replace(",", ",,")


def command(architecture, kernel, initramfs, console, memory, parameters=""):
    """A machine without disks or a network, which writes its console to the file `console`."""
    machine, terminal = _MACHINES[architecture]
    return ["setpriv", "--pdeathsig", "KILL", *machine, "-accel", "tcg", "-m", memory,
            "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot",
            "-device", "virtio-rng-pci",
            "-chardev", f"file,id=console,append=on,path={escaped(console)}",
            "-serial", "chardev:console", "-kernel", kernel, "-initrd", initramfs,
            "-append", f"console={terminal} quiet panic=-1 mitigations=off "
                       f"cryptomgr.notests systemd.show_status=1 {parameters}"]


def disk(path, kind, number):
    """The options that add a disk. A flush makes qemu write its tables, and spares the host's."""
    return ["-drive", f"file={escaped(path)},format={kind},if=none,id=disk{number},cache=unsafe",
            "-device", f"virtio-blk-pci,drive=disk{number}"]
