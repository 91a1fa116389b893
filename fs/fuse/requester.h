// Asks /proc about the thread that sent a request, for facts that the request does not carry.
// Thread-safe.
//
// /proc may refuse, as for another user's thread when the daemon is not root, or the thread may be
// in a PID namespace that the daemon cannot see. Nothing here reads the thread's memory or its list
// of mappings: both need a lock that a thread waiting for the daemon can hold.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>

namespace alphafs {

// What a thread that waits for the daemon is in the middle of.
struct ThreadActivity {
  enum class Kind : uint8_t {
    kHidden,            // /proc does not tell.
    kPageFault,         // A load or a store through a mapping. Nothing tells which.
    kReading,           // A system call that reads a file or seeks in it.
    kReadingOrWriting,  // A call that may do either, such as splice(2), or a kernel thread.
    kWriting,           // write(2) or one of its variants.
    kOther,             // Any other system call, or the thread does not wait.
  };

  Kind kind = Kind::kHidden;
  // These are for kWriting.
  int flags = 0;                  // The file descriptor's current O_ flags.
  uint64_t offset = 0;            // Means nothing with O_APPEND.
  std::optional<uint64_t> bytes;  // Not known for writev(2).
  std::string call;  // The system call and its arguments, which tell this write from others.
};

ThreadActivity ActivityOf(pid_t thread);

// The number of the system call in which the thread waits, if /proc tells.
std::optional<int64_t> SystemCallNumberOf(pid_t thread);

// Whether the thread is one of the daemon's own.
bool IsDaemonThread(pid_t thread);

// Whether the thread, which acts as `uid`, has the capability in the daemon's user namespace, or in
// one that includes `owner`. Where /proc does not tell, user 0 is taken to have them all.
bool HasCapability(pid_t thread, uid_t uid, int capability, std::optional<uid_t> owner);

}  // namespace alphafs
