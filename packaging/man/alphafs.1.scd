alphafs(1)

# NAME

alphafs - a filesystem for storage that punishes small scattered writes

# SYNOPSIS

*alphafs* _COMMAND_ [_ARGUMENT_]...

# DESCRIPTION

alphafs gathers the pages that programs write in a cache, and appends them in
bundles of _alpha_ pages to a checksummed log. It runs through FUSE, with or
without root.

A _VOLUME_ is a block device, an image file, or a directory whose *data* is such
a file or a link to one. In format 1, which earlier releases made, it is always
a directory, and needs the *map/* in it too. A volume on a block device can also
be named as *LABEL*=_TEXT_ or *UUID*=_NUMBER_.

One process at a time can have a volume open. A command waits for a daemon that is
closing the volume, and otherwise says who holds it.

Run by root, a command follows another user's symbolic link only to what that user
may write, and refuses another user's FIFO and a hard link that one could have
made. *chown -h root* makes a link trusted.

A _SIZE_ is written like 4096, 64k, 256M, 1GiB or 1.5g, in powers of 1024. Every
command takes *--help* and *--version*.

# COMMANDS

## adopt DIRECTORY

Makes a volume, copies the directory into it, verifies the copy, mounts it in the
directory's place, and only then removes the original. It sets up two systemd units
that mount it at every boot. If programs use the directory, it names them, and on a
terminal offers to make the move early in the next boot.

It can be interrupted at any point, by a power cut too, and run again. For a
directory that is adopted already, it mounts the volume if need be. While the volume
is not mounted, the directory is locked and holds a note that says why.

*--size* _SIZE_
	Of the volume. The default is room for twice the contents and at least 1G, but no
	more than half of the free space unless the contents need that.

*--volume* _PATH_
	A new file, a directory to put one in, or a blank block device. The default is a
	file in /var/lib/alphafs, or beside the directory if that is on another disk.

*-o*, *--options* _LIST_
	The options of *mount.alphafs*(8). They replace those given for the directory
	before.

*--no-boot*
	Do not set up the mount at boot. A user who is not root has to give this.

*--next-boot*
	Make the move early in the next boot, without asking.

*--list*
	Print the adopted directories, one to a line, with those that wait for the boot.

*--resume*
	Finish a move that is pending or was interrupted, and mount nothing. Each boot
	runs this.

## release DIRECTORY

Copies an adopted directory back to the host, verifies the copy, and removes the
volume and all else that *adopt* set up. It can be interrupted and run again, and it
calls off an adoption that waits for the boot.

*--next-boot*
	Make the move early in the next boot, without asking.

*--abandon*
	Copy nothing. The volume stays as it is, and the directory is left empty. This is
	for a volume that is lost.

## format VOLUME

Makes an empty volume that only its owner can read. The root directory belongs
to the caller. A block device or a file becomes the whole volume, and a path that
does not exist becomes a directory. What is mounted or in use is always refused.

*--size* _SIZE_
	The default is all of a block device or an image file, and otherwise 10G. All
	of a file is allocated at once. On FAT it has to be less than 4G.

*--image*
	Make a _VOLUME_ that does not exist as one file, and not as a directory.

*--data* _PATH_
	Keep a directory's data in this file or block device.

*-L*, *--label* _LABEL_
	A name of up to 64 bytes.

*--page-size* _SIZE_
	The unit of caching and of checksums: a power of two from 4K, the default,
	to 128K.

*--erase-size* _SIZE_
	The erase unit of the card, to which segments are aligned. The default is what
	the kernel knows of a block device.

*--no-discard*
	Do not tell a block device that its contents are no longer needed.

*--force*
	Erase an existing volume and whatever the file or device holds, and accept a
	directory that is not empty. Other files stay, as does a file that the old
	volume linked to.

*-q*, *--quiet*
	Print errors only.

## mount VOLUME MOUNTPOINT

Mounts a volume, first recovering it if it was not closed, and returns once the
mount works. SIGTERM, SIGINT and SIGHUP make the daemon flush, detach the mount,
serve open files for up to 10 seconds more, and close the volume.

*-o*, *--options* _LIST_
	The options of *mount.alphafs*(8), separated by commas. May be repeated.

*-f*, *--foreground*
	Return only after the unmount, and log to standard error in place of syslog.

*--create*
	Format the volume first if there is none.

*--size* _SIZE_
	Of the volume that *--create* makes.

## umount MOUNTPOINT

Makes everything durable, unmounts, and waits until the daemon is gone. If the
flush fails or written data has not been stored, it still unmounts, and exits with 1.
Unmounting a bind mount leaves the other mounts working, and the daemon ends with
the last one. It also clears the stale mount that a killed daemon leaves. The
volume may be named in place of _MOUNTPOINT_.

*-l*, *--lazy*
	Flush and detach a mount that is busy. The daemon ends after its last user.

## stats [MOUNTPOINT]

Shows the hit rate, evictions against the optimum, bundles, write amplification,
space, latency and health. Without _MOUNTPOINT_, lists every mount with the
gigabytes that it writes a day.

*--json*
	Print every statistic as one JSON object, or an array of those for every mount.

*--prometheus*
	Print every statistic as Prometheus text.

## top MOUNTPOINT

Shows rates and graphs until q is pressed. In a pipe it prints plain lines.

*-i*, *--interval* _SECONDS_
	The time between updates, 1 by default.

*-n*, *--count* _N_
	Stop after this many updates.

## set MOUNTPOINT SETTING...

Changes options of a live mount, all or none. Each _SETTING_ is _KEY_=_VALUE_,
for one of the live options of *mount.alphafs*(8), or an action: *flush* makes
everything durable, *clean* cleans every segment that is worth it, and
*drop_cache* empties the alphafs cache. A read-only mount takes none of them.

## info VOLUME

Describes a volume that is not mounted: its label, format, state, space and wear.
It writes nothing.

*--json*
	Print one JSON object.

## check VOLUME

Checks a volume that is not mounted, and exits as *fsck.alphafs*(8) does.

*--scrub*
	Also read every page and verify its checksum.

*--repair*
	Mend what is wrong. Without this, nothing is written.

## resize VOLUME

Grows a volume that is not mounted. A crash leaves the old size or the new one.
On btrfs, it also replaces a file that is copied on write, whose space is not
reserved, with a copy that is overwritten in place.

*--size* _SIZE_
	The new size. The default is all of the backing file or block device.

## backup MOUNTPOINT FILE

Writes an image of a mounted volume as of one instant, while programs go on
writing. The image is a sparse file that holds only what is in use, and can be
mounted or written to a device. If the volume runs short of room meanwhile, the
backup fails and the writers do not. _MOUNTPOINT_ may also be a volume that is
not mounted. Needs format 2.

*--force*
	Replace _FILE_ if it exists, once the new image is whole.

## upgrade VOLUME

Converts a volume of format 1 that is not mounted to format 2, in place. It can
be cut off at any point and run again. If the volume is too full, it says how
much to delete or to grow it by. Release 1.0 cannot open the result.

## label VOLUME [LABEL]

Prints the label, also while the volume is mounted. With _LABEL_, changes that of
a volume that is not mounted. Format 1 has no labels.

*--clear*
	Remove the label.

*--udev*
	Print the type, UUID and label as properties for *udev*(7).

## probe PLACE

Measures throughput against write size, draws the curve and recommends _alpha_.
In a directory it uses a temporary file of 8M, and in a volume that is a block
device or an image file, the free space. It writes at most 64M.

*--page-size* _SIZE_
	The pages that _alpha_ is counted in; by default the volume's, or 4K.

*--json*
	Print the curve and the recommendation as JSON.

## sim [TRACE]...

Replays traces under policies and cache sizes, beside the clairvoyant optimum.
A _TRACE_ is plain, gzip or zstd, and - is standard input. A _LIST_ is separated
by commas.

*--generate* _SPEC_
	Use a synthetic trace, such as zipf:pages=50000,skew=0.8.

*--policy* _LIST_
	The policies to run; min is the optimum.

*--pages* _LIST_
	Cache sizes, in pages, or in bytes if they have a unit.

*--alpha* _LIST_
	Pages per eviction.

*--history* _N_
	Pages remembered, in multiples of the cache, or unbounded.

*--share* _LIST_
	Let the traces, or the tenants of one, share a cache in these ways.

*--per-tenant*
	With *--share*, print a row for each tenant.

*--green*
	Compare RAND-GREEN with the best boxes and with fixed sizes.

*--green-range* _N_
	The largest box over the smallest.

*--miss-cost* _N_
	With *--share* or *--green*, the time of a miss in hits.

*--report* _FILE_
	Also write a self-contained HTML page with charts.

*--dump*
	Print the trace in the native format, and simulate nothing.

*--format* _NAME_, *--page-size* _SIZE_
	The trace's format if it is not recognized, and the pages that byte ranges
	are cut into.

*--columns* _LIST_
	The columns of a table whose header is missing or unclear: *op*,
	*offset:*_UNIT_, *size:*_UNIT_, *device*, or *-* for one to skip. Give them
	in order, or follow each with *=* and its heading or number. A _UNIT_ is
	*bytes*, *sectors*, *pages* or a size. *op:0/1* says that 0 is a read and 1 a
	write.

*--seed* _N_, *--threads* _N_
	The seed of all that is random, and how many threads to use.

*--json*, *--csv*
	Print the rows for a program to read.

## advise TRACE

Chooses mount options for a trace, and shows what more cache would buy.

*--cache-size* _SIZE_
	The memory that can be spared, 256M by default.

*--alpha* _N_
	Pages per eviction, as *probe* finds them.

*--format*, *--columns*, *--page-size*, *--seed*, *--threads*, *--json*, *--csv*
	As for *sim*.

# FILES

_MOUNTPOINT_/.alphafs/
	Reachable by name and never listed. *stats*, *stats.json* and *metrics* hold
	the statistics; *control* holds the options in force.

/var/lib/alphafs/, ~/.local/share/alphafs/
	The records of adoptions, and by default their volumes, for root and for other
	users. These hold the adopted directories' only copy.

/usr/share/doc/alphafs/docs/
	The manual.

# EXIT STATUS

0 for success, 1 for failure, and 2 for a command line that cannot be understood.
*check* has the codes of *fsck*(8).

# EXAMPLE

```
alphafs format /srv/volume --size 50G
alphafs mount /srv/volume /mnt -o cache_size=1G
alphafs stats /mnt
alphafs umount /mnt
```

# NOTES

A plain *sync* flushes only a mount of the type fuseblk.alphafs, and only from
Linux 6.18. *sync* _MOUNTPOINT_ flushes any. See *mount.alphafs*(8).

# SEE ALSO

*mount.alphafs*(8), *umount.alphafs*(8), *mkfs.alphafs*(8), *fsck.alphafs*(8)
