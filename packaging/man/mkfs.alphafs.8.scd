mkfs.alphafs(8)

# NAME

mkfs.alphafs - make an alphafs volume

# SYNOPSIS

*mkfs.alphafs* [_OPTION_]... _VOLUME_ [_SIZE_]

# DESCRIPTION

Runs *alphafs format*. _VOLUME_ is a directory; a block device is given with
*--data*. A _SIZE_ without a unit counts blocks of 1 KiB, as *mkfs*(8) does.

# OPTIONS

*--size* _SIZE_
	Of the backing file. The default is 10G, or all of a block device.

*--data* _PATH_
	Keep the log in this file or block device.

*-b*, *--page-size* _SIZE_
	A power of two from 4K, the default, to 128K.

*-f*, *-F*, *--force*
	Erase an existing volume, and whatever *--data* holds.

*-q*, *--quiet*
	Print errors only.

*-v*
	Ignored.

# EXIT STATUS

0 for success, 1 for failure, and 2 for a bad command line.

# EXAMPLE

```
mkfs -t alphafs /srv/volume 50G
```

# NOTES

A plain *sync* flushes only a mount of the type fuseblk.alphafs, and only from
Linux 6.18. *sync* _MOUNTPOINT_ flushes any. See *mount.alphafs*(8).

# SEE ALSO

*alphafs*(1), *mount.alphafs*(8), *mkfs*(8)
