mount.alphafs(8)

# NAME

mount.alphafs - mount an alphafs volume

# SYNOPSIS

*mount -t alphafs* [*-o* _OPTIONS_] _VOLUME_ _MOUNTPOINT_

*mount.alphafs* _VOLUME_ _MOUNTPOINT_ [*-sfnv*] [*-N* _NAMESPACE_] [*-o* _OPTIONS_] [*-t* _TYPE_]

# DESCRIPTION

*mount*(8) calls this helper for the types alphafs, fuse.alphafs and
fuseblk.alphafs, of which the last implies *mount_type*=fuseblk. It runs
*alphafs mount*, and for root starts from *allow_other,suid,dev*, so that the
mount behaves as one of any other filesystem does.

*-s* drops unknown options, *-f* does nothing and succeeds, and *-N* mounts in
another mount namespace. *-n* leaves out the record by which *umount*(8) finds its
helper whatever the *subtype*. *-v* is ignored.

*-o remount* changes *ro*, *suid*, *dev* and *exec*, and on a writable mount the
live options. It warns of any other change. As for other filesystems, *ro*,
*nosuid*, *nodev*, *noexec*, *nodiratime* and *sync* are off unless they are given
again, which *mount*(8) does. *dirsync* stays on. A mount that began read-only
stays so.

Options are separated by commas, and the last one counts. Within a value, \\, is
a comma. Any flag can also be written with =on or =off. Options meant for
*mount*(8) or systemd, such as nofail, \_netdev, user and x-systemd.automount,
are accepted.

# VOLUME

A block device, an image file, a directory, *LABEL*=_TEXT_ or *UUID*=_NUMBER_. The type
always has to be given, since libblkid does not know alphafs.

*mount*(8) and systemd resolve *LABEL*= and *UUID*= themselves, through the links in
/dev/disk that the udev rule of alphafs makes. Without udev, write *label*= or
*uuid*= in lower case. *mount*(8) passes those on, and alphafs searches the block
devices.

# LIVE OPTIONS

*alphafs set* changes these on a live mount, unless that is read-only. It does not
take alpha=auto.

*policy*=lru|fifo|mark|optmark|adaptive
	Which pages leave the cache. Default: adaptive.

*alpha*=_N_|auto
	Pages per eviction and per bundle, fewer than the cache holds. auto measures
	the backing store at the first such mount and keeps the result in the volume.
	Default: 256. With larger pages, it is as many as make 1 MiB.

*cache_size*=_SIZE_
	Memory for cached pages. Default: 256M. It is less with a *machine_memory*
	below 3G: 8M with 512M.

*readahead*=_SIZE_
	How far to read ahead of a sequential reader; 0 for not at all. Default: 4M.

*commit*=_SECONDS_
	How much metadata a crash can lose without fsync; 0 for no deadline.
	Default: 5.

*dirty_expire*=_SECONDS_
	The same for data. Default: 30.

*compress*=none|lz4|zstd
	The codec for pages written from now on. Default: none.

*small_syncs*=patches|pages
	Whether a small sync logs only the bytes that changed, or whole pages. Default: patches.

*discard*, *nodiscard*
	Give freed segments back to the host. Default: off.

*share*=global|equal|det-par|rand-par
	How tenants share the cache. Default: global.

*tenant*=uid|cgroup|dir
	What a tenant is. Default: uid.

*green*, *nogreen*
	Let the cache's size follow RAND-GREEN. Default: off.

*history*=_N_|unbounded
	Pages remembered, in multiples of the cache. Default: 8.

*seed*=_N_|random
	The seed of the randomized algorithms. Default: random.

*trace*=_FILE_|off
	Record requests for *alphafs sim* and *alphafs advise*. Default: off.

*noatime*, *atime*
	Never update access times. Default: off.

*relatime*, *norelatime*
	Update access times after a change, and once a day. Default: on.

*strictatime*, *nostrictatime*
	Always update access times. Default: off.

*diratime*, *nodiratime*
	Update the access times of directories too. Default: on.

*sync*, *async*
	Make each write durable before it returns. Only root can change it on a live
	mount. Default: off.

*dirsync*
	Make each change to a directory durable before it returns. Default: off.

# OTHER OPTIONS

*kernel_cache*=off|read|writeback
	With off, the alphafs cache sees every request. With read, the kernel caches
	too and passes writes on at once. With writeback, it also buffers writes.
	Default: read.

*machine_memory*=_SIZE_|auto
	The memory that the default cache and all other buffers are sized for. auto
	is the machine's, or the limit of the daemon's control group if that is less.
	With 512M the daemon stays under 80 MiB. Default: auto.

*log*=_FILE_
	Append the daemon's log to a file, in place of syslog.

*label*=_TEXT_
	Refuse a volume that has another label.

*fsname*=_NAME_
	The source in the mount table, in place of the volume's path.

*subtype*=_NAME_
	Make the type in the mount table fuse._NAME_ or fuseblk._NAME_.

*mount_type*=auto|fuse|fuseblk
	The mount's type; see *SYNC AND UMOUNT*. With auto, root's mount of a block
	device or an image file is fuseblk where that is possible, and any other mount
	is fuse. Asking for fuseblk where it is impossible is an error. Default: auto.

*ro*, *rw*
	Mount read-only, writing nothing to the volume. Default: off.

*allow_other*
	Let all users in, subject to permissions. A user who is not root needs
	user_allow_other in /etc/fuse.conf. Default: off.

*allow_root*
	Let root in, beside the owner, on the same condition. Default: off.

*idmap*=*auto*|*on*|*off*
	Allow id-mapped mounts of the filesystem, from Linux 6.12. The kernel then
	no longer names the user in most requests, and the daemon asks /proc. auto
	allows them if the daemon is root outside a container, and *allow_root* is
	off. Default: auto.

*auto_unmount*
	Unmount if the daemon dies. Default: off.

*nonempty*
	Do not warn if the mount point has files, which the mount hides. Default: off.

*suid*, *nosuid*
	Honour set-user-ID and set-group-ID bits. Default: off.

*dev*, *nodev*
	Let device files be opened. Default: off.

*exec*, *noexec*
	Let programs be run. Default: on.

# SYNC AND UMOUNT

On a mount of the type fuseblk.alphafs, *umount*(2) returns when the volume is
closed. From Linux 6.18, *sync*(2) and *syncfs*(2) make everything durable too.
That type takes root outside a user namespace, and a loop device unless the volume
is on a block device.

On a mount of the type fuse.alphafs, or with an older kernel, a plain *sync* does
not reach alphafs, and what is in its cache is not durable afterwards. The daemon's
log then says so, and the statistic mount.sync_is_durable is 0. *fsync*(2),
*sync* _MOUNTPOINT_ and *alphafs umount* work on every mount.

# SYSTEMD

A line in /etc/fstab is enough. As an alternative, *alphafs@*_NAME_*.service*
mounts what /etc/alphafs/_NAME_.conf describes with the variables VOLUME,
MOUNTPOINT and OPTIONS. Both flush at shutdown.

# EXIT STATUS

0 for success, 1 for a command line or option that cannot be understood, and 32
if the mount failed.

# EXAMPLE

In /etc/fstab:

```
/srv/volume  /mnt  alphafs  cache_size=1G,nofail  0 0
```

# SEE ALSO

*alphafs*(1), *umount.alphafs*(8), *mount*(8), *fstab*(5)
