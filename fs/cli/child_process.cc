#include "fs/cli/child_process.h"

#include <fcntl.h>
#include <sys/wait.h>

#include "ftl/base/status.h"
#include "ftl/base/unique_fd.h"
#include "ftl/volume/paths.h"

namespace alphafs {

absl::StatusOr<ChildResult> RunChild(const std::function<int()>& body) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return SystemError("cannot make a pipe");
  const UniqueFd reader(ends[0]);
  const pid_t child = fork();
  if (child == 0) _exit(dup2(ends[1], STDERR_FILENO) < 0 ? errno : body());
  close(ends[1]);
  if (child < 0) return SystemError("cannot start a process");
  ASSIGN_OR_RETURN(std::string output, ReadToEnd(reader.get(), "a pipe"));
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
  return ChildResult{WIFEXITED(status) ? WEXITSTATUS(status) : EINTR, std::move(output)};
}

}  // namespace alphafs
