// The parts of the kernel's protocol that libfuse 3.14 has no interface for. They are handled by
// looking at the raw messages, here and nowhere else.
#pragma once

#include <fuse_lowlevel.h>

#include <string>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "fs/core/types.h"

namespace alphafs {

// Where a write's data starts within its message.
inline constexpr size_t kWriteDataOffset = 80;

// libfuse does not know the request for O_TMPFILE, so that is turned into a create of this name.
inline constexpr absl::string_view kTmpfileName = "/";

// With this many requests queued the kernel counts the connection as congested, and stops writing
// back pages. It is the most that can be asked for; libfuse would allow no more than a few dozen.
inline constexpr uint16_t kCongestionThreshold = UINT16_MAX;

// Makes the reply to INIT ask for these features, where the kernel offers them: leaving setuid bits
// to the daemon, which saves a request before every write; the kernel's word on whether an ACL
// clears setgid; shared mappings of direct I/O files; parallel lookups; and, if wanted, id-mapped
// mounts. A process can do this for one session only.
absl::Status ExtendProtocol(fuse_session* session, bool allow_id_mapping);

// These tell what the kernel has agreed to, from INIT on.
bool KernelMapsDirectFiles();
// If so, only a request that makes an inode names a user and a group: those that are to own it.
// That goes for every mount of the filesystem, id-mapped or not.
bool KernelAllowsIdMapping();
// Whether RequestClearsSetid holds for setting an ACL too.
bool KernelJudgesAcls();

enum class MessageKind : uint8_t {
  kOrdinary,
  // A *background request*: one by which the kernel writes back pages, releases a file or forgets
  // an inode after the program's own call has returned. A truncation counts as one too, since the
  // kernel blocks the file's write-back meanwhile.
  kBackground,
  // The last request of a fuseblk mount. umount(2) returns once it has been answered, or the
  // connection is closed. libfuse would answer it at once, and so must not see it.
  kDestroy,
};

// To be called with each message before libfuse sees it, in the thread that will handle it.
// A short message may be lengthened by a few bytes, for which its buffer has to have room.
MessageKind InspectMessage(absl::Span<char>& message);

// libfuse does not know SYNCFS, so that is turned into an fsync of the root directory. Tells
// whether this thread's request is such a one.
bool RequestIsSyncfs();

// Nor does it know STATX, which is turned into a GETATTR. That has to be answered with these bytes.
bool RequestIsStatx();
std::string StatxReply(const Stat& stat, double timeout_seconds);

// Whether the kernel has said that this thread's request has to clear setuid and setgid bits.
bool RequestClearsSetid();

}  // namespace alphafs
