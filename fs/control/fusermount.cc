#include "fs/control/fusermount.h"

#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "ftl/base/status.h"
#include "ftl/base/unique_fd.h"
#include "ftl/volume/paths.h"

namespace alphafs {

absl::Status UnmountWithFusermount(const std::string& mountpoint, bool lazy) {
  // The messages go to a file. A pipe would not end while another thread's child held a copy of it.
  const UniqueFd messages(memfd_create("fusermount3", MFD_CLOEXEC));
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  if (messages.valid()) posix_spawn_file_actions_adddup2(&actions, messages.get(), STDERR_FILENO);
  const char* const arguments[] = {"fusermount3", lazy ? "-uz" : "-u", "--", mountpoint.c_str(),
                                   nullptr};
  pid_t child = 0;
  const int error = posix_spawnp(&child, arguments[0], &actions, nullptr,
                                 const_cast<char* const*>(arguments), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error == EAGAIN || error == ENOMEM) return SystemError("cannot start a process", error);
  if (error != 0) return Error(EPERM, "fusermount3 is missing", "install the package fuse3");

  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
  if (status == 0) return absl::OkStatus();
  lseek(messages.get(), 0, SEEK_SET);
  std::string message = ReadToEnd(messages.get(), "the messages of fusermount3").value_or("");
  absl::StripAsciiWhitespace(&message);
  return Error(absl::EndsWith(message, "busy") ? EBUSY : EPERM,
               absl::StrReplaceAll(message, {{"\n", "; "}}));
}

}  // namespace alphafs
