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

// Whether /proc shows every thread that can send a request, and the route of each request.
bool CanSeeAllRequesters();

// How a request came about. overlayfs checks a program's rights by itself, and then acts with those
// of whoever mounted the overlay, which /proc does not show.
enum class Route : uint8_t {
  kDirect,   // Or /proc does not tell, which it does only for root.
  kOverlay,  // overlayfs passes on a program's call.
  kCopyUp,   // overlayfs copies a file to its upper layer.
};
Route RouteOf(pid_t thread);

// The effective user ID, which is far quicker to find than what the others tell.
std::optional<uid_t> UserOf(pid_t thread);
// These two go by the IDs with which the thread uses files, as the daemon sees them.
bool ActsAsUser(pid_t thread, uid_t user);
bool IsInGroup(pid_t thread, gid_t group);

// Whether the thread has the capability in the daemon's user namespace, or in one that includes
// `owner`. `uid` is the user in the request, if that names one. Where /proc does not tell, user 0
// is taken to have them all.
bool HasCapability(pid_t thread, std::optional<uid_t> uid, int capability,
                   std::optional<uid_t> owner);
// For a thread that the kernel has allowed to change a file's owner or group: whether it may then
// change the file's mode too. The answer holds however the mount maps IDs, and is false if in
// doubt.
bool ChownImpliesChmod(pid_t thread);

}  // namespace alphafs
