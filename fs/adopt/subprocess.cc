#include "fs/adopt/subprocess.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/base/unique_fd.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {
namespace {

absl::StatusOr<pid_t> Spawn(std::vector<std::string>& argv, const UniqueFd& errors) {
  std::vector<char*> words;
  words.reserve(argv.size() + 1);
  for (std::string& word : argv) words.push_back(word.data());
  words.push_back(nullptr);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_adddup2(&actions, errors.get(), STDERR_FILENO);
  pid_t child = 0;
  const int error = posix_spawnp(&child, words[0], &actions, nullptr, words.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  if (error != 0) return SystemError("cannot run " + Quote(argv[0]), error);
  return child;
}

std::string OnOneLine(const std::string& output) {
  std::vector<absl::string_view> lines = absl::StrSplit(output, '\n', absl::SkipEmpty());
  for (absl::string_view& line : lines) absl::ConsumePrefix(&line, "alphafs: ");
  return absl::StrJoin(lines, "; ");
}

}  // namespace

std::string OwnProgram() {
  // The kernel adds this once an upgrade has replaced the file.
  return std::string(absl::StripSuffix(LinkTarget("/proc/self/exe"), " (deleted)"));
}

absl::Status RunProgram(std::vector<std::string> argv) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return SystemError("cannot make a pipe");
  const UniqueFd reader(ends[0]);
  const absl::StatusOr<pid_t> child = Spawn(argv, UniqueFd(ends[1]));
  RETURN_IF_ERROR(child.status());
  const std::string output = OnOneLine(ReadToEnd(reader.get(), "a pipe").value_or(""));
  int status = 0;
  if (TEMP_FAILURE_RETRY(waitpid(*child, &status, 0)) < 0) return SystemError("cannot wait");
  if (status == 0) {
    if (!output.empty()) Log(Severity::kWarning, output);
    return absl::OkStatus();
  }
  if (!output.empty()) return Error(EIO, output);
  return Error(EIO, absl::StrCat(Quote(absl::StrJoin(argv, " ")),
                                 WIFSIGNALED(status) ? " was interrupted" : " failed"));
}

absl::Status RunAlphafs(std::vector<std::string> arguments) {
  arguments.insert(arguments.begin(), OwnProgram());
  return RunProgram(std::move(arguments));
}

}  // namespace alphafs::adopt
