mkfs.alphafs(8)

# NAME

mkfs.alphafs - make an alphafs volume

# SYNOPSIS

*mkfs.alphafs* [_OPTION_]... _VOLUME_ [_SIZE_]

# DESCRIPTION

Runs *alphafs format*. _VOLUME_ is a block device, an image file or a directory.
One that does not exist is made as a directory, or with *--image* as a file. A
_SIZE_ without a unit counts blocks of 1 KiB, as *mkfs*(8) does.

A device that is in use is refused. So is a device or file that holds anything,
unless *-f* is given.

# OPTIONS

*--size* _SIZE_
	The default is all of a block device or an image file, and otherwise 10G.

*--image*
	Make a _VOLUME_ that does not exist as one file.

*--data* _PATH_
	Keep a directory's data in this file or block device.

*-L*, *--label* _LABEL_
	A name of up to 64 bytes. *alphafs label* changes it.

*--erase-size* _SIZE_
	The erase unit of the card, to which segments are aligned. The default is what
	the kernel knows of the device.

*-K*, *--no-discard*
	Do not discard the contents of a block device.

*-b*, *--page-size* _SIZE_
	A power of two from 4K, the default, to 128K.

*-f*, *-F*, *--force*
	Erase an existing volume, and whatever the file or device holds.

*-q*, *--quiet*
	Print errors only.

*-v*
	Ignored.

# EXIT STATUS

0 for success, 1 for failure, and 2 for a bad command line.

# EXAMPLE

```
mkfs -t alphafs -L photos /dev/sdb1
mkfs.alphafs --image disk.img 2G
mkfs -t alphafs /srv/volume 50G
```

# NOTES

A plain *sync* flushes only a mount of the type fuseblk.alphafs, and only from
Linux 6.18. *sync* _MOUNTPOINT_ flushes any. See *mount.alphafs*(8).

# SEE ALSO

*alphafs*(1), *mount.alphafs*(8), *mkfs*(8)
