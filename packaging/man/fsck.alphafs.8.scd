fsck.alphafs(8)

# NAME

fsck.alphafs - check an alphafs volume

# SYNOPSIS

*fsck.alphafs* [_OPTION_]... _VOLUME_

# DESCRIPTION

Runs *alphafs check* on a volume that is not mounted. None is needed after a
crash or a power cut, since mounting recovers the volume.

_VOLUME_ is a block device, an image file, a directory, *LABEL*=_TEXT_ or
*UUID*=_NUMBER_. *fsck*(8) needs *-t alphafs*, or a line in /etc/fstab.

# OPTIONS

*-c*, *--scrub*
	Also read every page and verify its checksum.

*-y*, *--repair*
	Mend what is wrong. Without this, nothing is written.

*-n*
	Write nothing, even with *-y*.

*-a*, *-p*, *-r*, *-f*, *-v*, *-C*[_FD_]
	Ignored. The check is always made, and since a repair can give up data, an
	unattended one only reports.

# EXIT STATUS

0
	The volume is sound.

1
	Errors were repaired.

4
	Errors remain.

8
	The volume could not be checked.

16
	The command line is wrong.

# NOTES

A plain *sync* flushes only a mount of the type fuseblk.alphafs, and only from
Linux 6.18. *sync* _MOUNTPOINT_ flushes any. See *mount.alphafs*(8).

# SEE ALSO

*alphafs*(1), *mount.alphafs*(8), *fsck*(8)
