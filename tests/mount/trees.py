"""Describes a tree of files in a form that can be compared across filesystems and mounts."""

import hashlib
import os
import stat


def digest(data):
    """Stands for `data` in a comparison, whose failure would otherwise print all of it."""
    return len(data), hashlib.sha1(data).hexdigest()


def assert_content(path, expected):
    with open(path, "rb") as file:
        actual = file.read()
    if actual != expected:
        pairs = enumerate(zip(actual, expected))
        at = next((i for i, (a, b) in pairs if a != b), min(len(actual), len(expected)))
        raise AssertionError(
            f"{path} has {len(actual)} bytes for {len(expected)}, and at {at} holds "
            f"{actual[at:at + 16]} instead of {bytes(expected[at:at + 16])}")


def describe(path, extra=()):
    """What two filesystems must agree on, and the fields of stat named in `extra`."""
    status = os.lstat(path)
    facts = {field: getattr(status, field)
             for field in ("st_nlink", "st_uid", "st_gid", "st_rdev", *extra)}
    facts["mode"] = stat.filemode(status.st_mode)
    facts["xattrs"] = {name: os.getxattr(path, name, follow_symlinks=False)
                       for name in os.listxattr(path, follow_symlinks=False)}
    if not stat.S_ISDIR(status.st_mode):
        facts["size"] = status.st_size
    if stat.S_ISLNK(status.st_mode):
        facts["target"] = os.readlink(path)
    if stat.S_ISREG(status.st_mode):
        with open(path, "rb") as file:
            facts["content"] = digest(file.read())
    return facts


def snapshot(root, extra=()):
    """Maps each path below `root` to its description, and to the first name of its inode."""
    paths = sorted(os.path.join(parent, name) for parent, directories, files in os.walk(root)
                   for name in directories + files)
    tree, first_names = {}, {}
    for path in paths:
        name = os.path.relpath(path, root)
        first_name = first_names.setdefault(os.lstat(path).st_ino, name)
        tree[name] = {"same as": first_name, **describe(path, extra)}
    return tree
