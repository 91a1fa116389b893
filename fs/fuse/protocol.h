// The parts of the kernel's protocol that libfuse 3.14 has no interface for. They are handled by
// looking at the raw messages, here and nowhere else.
#pragma once

#include <fuse_lowlevel.h>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"

namespace alphafs {

// Where a write's data starts within its message.
inline constexpr size_t kWriteDataOffset = 80;

// The name that a create request has when it stands for O_TMPFILE.
inline constexpr absl::string_view kUnnamed = "/";

// With this many requests queued the kernel counts the connection as congested, and stops writing
// back pages. It is the most that can be asked for; libfuse would allow no more than a few dozen.
inline constexpr uint16_t kCongestionThreshold = UINT16_MAX;

// Has the reply to INIT ask, where the kernel offers them, for: leaving setuid bits to us, which
// saves a request before every write; shared mmap of direct I/O files; parallel lookups.
absl::Status ExtendProtocol(fuse_session* session);

// To be called with each message before libfuse sees it, in the thread that will handle it.
// Returns whether it is a *background request*: the kernel writes back pages, releases a file or
// forgets an inode, after the program's own call has returned. A truncation counts as one too,
// since the kernel holds back the file's pages meanwhile.
bool InspectMessage(absl::Span<char> message);

// Whether the kernel has said that this thread's request has to clear setuid and setgid bits.
bool RequestClearsSetid();

}  // namespace alphafs
