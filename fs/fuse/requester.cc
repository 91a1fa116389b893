#include "fs/fuse/requester.h"

#include <linux/capability.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "ftl/base/mutex.h"
#include "ftl/base/uid_map.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

using Words = std::vector<std::string>;

// A thread has to fall asleep before /proc shows its system call. One that has sent a request for
// read-ahead may not do so at all.
constexpr std::chrono::milliseconds kMaxWaitForSleep{100};
constexpr int kReadsWithoutPause = 3;
constexpr std::chrono::microseconds kPauseBetweenReads{50};

constexpr int64_t kReadingCalls[] = {SYS_read,    SYS_pread64, SYS_readv, SYS_preadv,
                                     SYS_preadv2, SYS_lseek,   SYS_execve};
constexpr int64_t kReadingOrWritingCalls[] = {SYS_sendfile, SYS_splice, SYS_copy_file_range,
                                              SYS_io_submit, SYS_io_uring_enter};

std::string ReadProcFile(pid_t thread, absl::string_view name) {
  return ReadWholeFile(absl::StrCat("/proc/", thread, "/", name)).value_or("");
}

Words SplitWords(absl::string_view text) {
  return absl::StrSplit(text, absl::ByAnyChar(" \t\n"), absl::SkipEmpty());
}

// What follows `label` on the line that starts with it.
Words ProcField(absl::string_view text, absl::string_view label) {
  for (absl::string_view line : absl::StrSplit(text, '\n')) {
    if (absl::ConsumePrefix(&line, label)) return SplitWords(line);
  }
  return {};
}

uint64_t ParseHex(absl::string_view word) {
  uint64_t value = 0;
  return absl::SimpleHexAtoi(word, &value) ? value : 0;
}

// The words of /proc/THREAD/syscall: "NUMBER ARGUMENT*6 STACK PC" in a system call, "-1 STACK PC"
// outside one, or "running" if the thread does not fall asleep in time.
Words SystemCallOf(pid_t thread) {
  const Clock::time_point until = Clock::now() + kMaxWaitForSleep;
  for (int reads = 1;; ++reads) {
    Words words = SplitWords(ReadProcFile(thread, "syscall"));
    if (words.size() != 1 || Clock::now() > until) return words;
    if (reads < kReadsWithoutPause) {
      std::this_thread::yield();
    } else {
      AboutToBlock();
      std::this_thread::sleep_for(kPauseBetweenReads);
    }
  }
}

ThreadActivity WriteActivity(pid_t thread, int64_t call, const Words& words) {
  constexpr uint64_t kAtPosition = UINT64_MAX;
  // 32-bit machines split the offset over two arguments, each machine in its own way.
  const bool has_offset =
      sizeof(void*) == 8 && (call == SYS_pwrite64 || call == SYS_pwritev || call == SYS_pwritev2);
  if (!has_offset && call != SYS_write && call != SYS_writev) return {ThreadActivity::Kind::kOther};

  const std::string descriptor = ReadProcFile(thread, absl::StrCat("fdinfo/", ParseHex(words[1])));
  const Words flags = ProcField(descriptor, "flags:");
  const Words position = ProcField(descriptor, "pos:");
  ThreadActivity activity{.kind = ThreadActivity::Kind::kWriting,
                          .call = absl::StrJoin(words, " ")};
  if (flags.empty() || position.empty() || !absl::SimpleAtoi(position[0], &activity.offset)) {
    return {};
  }
  activity.flags = static_cast<int>(std::strtol(flags[0].c_str(), nullptr, /*base=*/8));
  if (has_offset && ParseHex(words[4]) != kAtPosition) activity.offset = ParseHex(words[4]);
  if (call == SYS_write || call == SYS_pwrite64) activity.bytes = ParseHex(words[3]);
  return activity;
}

// Whether the thread's user namespace maps `user`, which is an ID as the daemon sees it.
bool NamespaceIncludes(pid_t thread, uid_t user) {
  const std::optional<UidMap> map = UidMap::Read(absl::StrCat("/proc/", thread));
  return map && map->MapsOutside(user);
}

// In the thread's own user namespace. `status` is its file of that name.
bool IsEffective(absl::string_view status, int capability) {
  const Words effective = ProcField(status, "CapEff:");
  return !effective.empty() && (ParseHex(effective[0]) >> capability & 1) != 0;
}

// `label` is "Uid:" or "Gid:", on whose line the ID for files comes last.
bool UsesFilesAs(absl::string_view status, absl::string_view label, uint32_t id) {
  const Words ids = ProcField(status, label);
  return !ids.empty() && ids.back() == absl::StrCat(id);
}

bool HasOwnCapability(pid_t thread, absl::string_view status, int capability,
                      std::optional<uid_t> owner) {
  if (!IsEffective(status, capability)) return false;
  if (owner && NamespaceIncludes(thread, *owner)) return true;
  const std::string user_namespace = LinkTarget(absl::StrCat("/proc/", thread, "/ns/user"));
  return user_namespace.empty() ? UsesFilesAs(status, "Uid:", 0)
                                : user_namespace == LinkTarget("/proc/self/ns/user");
}

}  // namespace

ThreadActivity ActivityOf(pid_t thread) {
  constexpr size_t kWordsInCall = 9;
  const Words words = SystemCallOf(thread);
  int64_t call = 0;
  if (words.empty()) return {};
  if (!absl::SimpleAtoi(words[0], &call)) return {ThreadActivity::Kind::kOther};
  const bool kernel_thread = ParseHex(words.back()) == 0;
  if (kernel_thread || std::ranges::count(kReadingOrWritingCalls, call) > 0)
    return {ThreadActivity::Kind::kReadingOrWriting};
  if (std::ranges::count(kReadingCalls, call) > 0) return {ThreadActivity::Kind::kReading};
  if (words.size() != kWordsInCall) return {ThreadActivity::Kind::kPageFault};
  return WriteActivity(thread, call, words);
}

std::optional<int64_t> SystemCallNumberOf(pid_t thread) {
  const Words words = SystemCallOf(thread);
  int64_t call = 0;
  return !words.empty() && absl::SimpleAtoi(words[0], &call) ? std::optional(call) : std::nullopt;
}

bool IsDaemonThread(pid_t thread) { return syscall(SYS_tgkill, getpid(), thread, 0) == 0; }

bool CanSeeAllRequesters() {
  constexpr absl::string_view kFirstPidNamespace = "pid:[4026531836]";  // The same on every kernel.
  return LinkTarget("/proc/self/ns/pid") == kFirstPidNamespace &&
         !ReadProcFile(gettid(), "stack").empty();
}

Route RouteOf(pid_t thread) {
  SystemCallOf(thread);  // A thread has to be asleep for its stack to show.
  const std::string stack = ReadProcFile(thread, "stack");  // Lines are "[<0>] FUNCTION+OFFSET".
  if (absl::StrContains(stack, " ovl_copy_up")) return Route::kCopyUp;
  return absl::StrContains(stack, " ovl_") ? Route::kOverlay : Route::kDirect;
}

std::optional<uid_t> UserOf(pid_t thread) {
  struct stat directory = {};
  if (stat(absl::StrCat("/proc/", thread).c_str(), &directory) != 0) return std::nullopt;
  return directory.st_uid;
}

bool ActsAsUser(pid_t thread, uid_t user) {
  return UsesFilesAs(ReadProcFile(thread, "status"), "Uid:", user);
}

bool IsInGroup(pid_t thread, gid_t group) {
  const std::string status = ReadProcFile(thread, "status");
  return UsesFilesAs(status, "Gid:", group) ||
         std::ranges::count(ProcField(status, "Groups:"), absl::StrCat(group)) > 0;
}

bool HasCapability(pid_t thread, std::optional<uid_t> uid, int capability,
                   std::optional<uid_t> owner) {
  const std::string status = ReadProcFile(thread, "status");
  // The thread's user differs from the request's where overlayfs or the NFS server lends the thread
  // other credentials.
  if (uid && !UsesFilesAs(status, "Uid:", *uid)) return uid == 0;
  return HasOwnCapability(thread, status, capability, owner) ||
         (!uid && RouteOf(thread) != Route::kDirect);
}

// Without CAP_CHOWN the thread must be the owner. With it, the kernel has found that the thread's
// capabilities count for the file.
bool ChownImpliesChmod(pid_t thread) {
  const std::string status = ReadProcFile(thread, "status");
  return !status.empty() && (!IsEffective(status, CAP_CHOWN) || IsEffective(status, CAP_FOWNER));
}

}  // namespace alphafs
