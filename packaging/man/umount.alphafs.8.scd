umount.alphafs(8)

# NAME

umount.alphafs - flush and unmount an alphafs volume

# SYNOPSIS

*umount.alphafs* _MOUNTPOINT_ [*-flnrv*] [*-N* _NAMESPACE_] [*-t* _TYPE_]

# DESCRIPTION

*umount*(8) calls this helper, which runs *alphafs umount*. So a plain umount
returns only when everything is durable and the daemon is gone.

*umount*(8) takes the volume in place of the mount point too, unless the mount was
given *fsname*. A mount of the type fuseblk.alphafs is flushed and waited for even
without this helper, but then a failure shows only in the daemon's log.

# OPTIONS

*-l*
	Flush and detach a mount that is busy.

*-f*
	Cut the kernel's connection to a daemon that does not answer, and wait for
	nothing. Only root can do this. It ends the bind mounts of the volume too.

*-r*
	If the unmount fails, make the mount read-only.

*-N* _NAMESPACE_
	Unmount in another mount namespace.

*-n*, *-v*, *-t* _TYPE_
	Ignored.

# EXIT STATUS

0 for success, 1 for a bad command line, and 32 if the flush or the unmount
failed or written data has not been stored.

# NOTES

A plain *sync* flushes only a mount of the type fuseblk.alphafs, and only from
Linux 6.18. *sync* _MOUNTPOINT_ flushes any. See *mount.alphafs*(8).

# SEE ALSO

*alphafs*(1), *mount.alphafs*(8), *umount*(8)
