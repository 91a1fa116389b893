// The handlers of the kernel's requests, one family to a file.
//
// A thread of the RequestLoop reads a request, and libfuse calls its handler in that thread. The
// handler passes its body to Answer (request.h), which replies if the body fails. The main paths:
//
//   read    Read in read_write_operations.cc
//             SpaceGate::AdmitRead       refuses a store to a mapping if the volume is full
//             Files::Read                takes the file's lock, shared
//               PageCache::Read          reads missing pages from the log, and lends the frames
//
//   write   Write in read_write_operations.cc
//             SpaceGate::PrepareWrite    makes room if the volume is nearly full
//             Files::Write               takes the file's lock, exclusively
//               PageCache::Write         reserves space, and copies into frames
//
//   fsync   SyncFile in sync_operations.cc
//             Files::Sync                logs the file's times, under the namespace lock
//               PageCache::Sync          logs the file's dirty pages, and makes the log durable
//
// A read may first take the namespace lock to set the atime, and a write to learn the inode's flags
// or to clear a setuid bit. Under `kernel_cache=off` both also take the file's DirectWrites::mutex.
// A write of the kernel's own dirty pages skips the SpaceGate, since it cannot be refused: see
// Files::WriteAccepted.
#pragma once

#include <fuse_lowlevel.h>

#include "absl/status/status.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/mount_context.h"
#include "fs/fuse/request.h"

namespace alphafs {

// Each family fills in its part of libfuse's table.
void AddAttributeOperations(fuse_lowlevel_ops& operations);
void AddDataOperations(fuse_lowlevel_ops& operations);
void AddDirectoryOperations(fuse_lowlevel_ops& operations);
void AddIoctlOperations(fuse_lowlevel_ops& operations);
void AddNameOperations(fuse_lowlevel_ops& operations);
void AddOpenOperations(fuse_lowlevel_ops& operations);
void AddReadWriteOperations(fuse_lowlevel_ops& operations);
void AddSyncOperations(fuse_lowlevel_ops& operations);

// From attribute_operations.cc, for the other families:

// Clears the setuid bit, setgid bit and capabilities that a change to the contents by `caller` has
// to clear, and tells the kernel.
absl::Status DropPrivileges(MountContext& mount, OpenFile& file, const Caller& caller);

// From sync_operations.cc, for the other families:

// Does what O_SYNC or O_DSYNC among the open flags asks for.
absl::Status SyncIfFlagged(Files& files, Ino ino, int open_flags);
// Makes a change to a directory durable if the option `sync` or `dirsync` is on.
absl::Status SyncNamesIfConfigured(MountContext& mount);
// Makes a change to one inode durable if the option `sync` is on.
absl::Status SyncInodeIfConfigured(MountContext& mount, Ino ino);
// The first step of a flush of the whole volume: fetches the kernel's dirty pages. Also fails if
// pages have been lost since the last such flush.
absl::Status PrepareVolumeFlush(const Request& request);

}  // namespace alphafs
