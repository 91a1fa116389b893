#include "fs/cli/daemon.h"

#include <fcntl.h>
#include <malloc.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <syslog.h>

#include <csignal>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <memory>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/cli/command.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/device/safe_path.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// The child writes this to its parent, or else the message of its failure.
constexpr absl::string_view kReady = "\n";
// Before that come its warnings, each followed by this.
constexpr char kEndOfWarning = '\0';

struct Level {
  int syslog_priority;
  absl::string_view name;
};

Level LevelOf(Severity severity) {
  if (severity == Severity::kError) return {LOG_ERR, "error"};
  if (severity == Severity::kWarning) return {LOG_WARNING, "warning"};
  return {LOG_INFO, "info"};
}

// For the log and the report to the parent, whose failures have nowhere to be reported.
void WriteIgnoringErrors(int fd, absl::string_view text) {
  [[maybe_unused]] const ssize_t sent = TEMP_FAILURE_RETRY(write(fd, text.data(), text.size()));
}

std::string Timestamp() {
  const time_t now = time(nullptr);
  tm parts = {};
  char text[sizeof "2000-01-01T00:00:00Z"];
  return {text, strftime(text, sizeof text, "%FT%TZ", gmtime_r(&now, &parts))};
}

void CloseInheritedDescriptors(int keep) {
  const absl::StatusOr<std::vector<std::string>> names = ListDirectory("/proc/self/fd");
  if (!names.ok()) return;
  for (const std::string& name : *names) {
    if (int fd = 0; absl::SimpleAtoi(name, &fd) && fd > STDERR_FILENO && fd != keep) close(fd);
  }
}

void ShowWarning(absl::string_view message) { absl::FPrintF(stderr, "alphafs: %s\n", message); }

absl::Status AwaitChild(pid_t child, int pipe) {
  ASSIGN_OR_RETURN(std::string report, ReadToEnd(pipe, "the daemon's report"));
  for (size_t end = 0; (end = report.find(kEndOfWarning)) != std::string::npos;) {
    ShowWarning(report.substr(0, end));
    report.erase(0, end + 1);
  }
  if (report == kReady) return absl::OkStatus();
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
  if (!report.empty()) return Error(EIO, report);
  const char* cause = WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it was told to stop";
  return Error(EIO, absl::StrCat("the daemon ended before the mount worked (", cause, ")"),
               "-f shows its messages");
}

// By default glibc gives threads heaps of their own, each of which stays at its peak size, and
// serves ever larger blocks from the heaps instead of mapping them. The daemon's threads take turns
// at the same work, so their peaks would add up.
void LimitHeapGrowth() {
#ifdef __GLIBC__
  constexpr int kMinMappedBytes = 512 << 10;
  mallopt(M_ARENA_MAX, 1);
  mallopt(M_MMAP_THRESHOLD, kMinMappedBytes);
  mallopt(M_TRIM_THRESHOLD, 4 * kMinMappedBytes);
#endif
}

}  // namespace

int Daemon::RunInForeground(const Body& body) { return Daemon().Run(body); }

int Daemon::RunInBackground(const Body& body) {
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) return Finish(SystemError("cannot start the daemon"));
  const pid_t child = fork();
  if (child < 0) return Finish(SystemError("cannot start the daemon"));
  if (child > 0) {
    close(ends[1]);
    return Finish(AwaitChild(child, UniqueFd(ends[0]).get()));
  }
  CloseInheritedDescriptors(/*keep=*/ends[1]);
  Daemon daemon;
  daemon.background_ = true;
  daemon.parent_ = UniqueFd(ends[1]);
  std::exit(daemon.Run(body));
}

int Daemon::Run(const Body& body) {
  prctl(PR_SET_NAME, kDaemonName);
  std::signal(SIGPIPE, SIG_IGN);
  LimitHeapGrowth();
  const absl::Cleanup end = [this] {
    SetLogSink({});
    kept_ = UniqueFd();
  };
  const absl::Status status = body(*this);
  if (status.ok()) return kExitOk;
  if (logs_elsewhere_) Log(Severity::kError, status.message());
  if (!background_) return Finish(status);
  if (parent_.valid()) WriteIgnoringErrors(parent_.get(), status.message());
  return kExitFailure;
}

absl::Status Daemon::StartLog(const std::string& file, const std::string& name) {
  if (!file.empty()) {
    // With O_NONBLOCK, a pipe that nobody reads cannot stop the mount.
    const auto fd = std::make_shared<UniqueFd>();
    ASSIGN_OR_RETURN(*fd, SafeOpen(file, "cannot open the log " + Quote(file),
                                   O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK, 0600));
    SetLogSink([fd](Severity severity, absl::string_view message) {
      WriteIgnoringErrors(fd->get(), absl::StrFormat("%s alphafs[%d] %s: %s\n", Timestamp(),
                                                     getpid(), LevelOf(severity).name, message));
    });
  } else if (background_) {
    openlog(kDaemonName, LOG_PID, LOG_DAEMON);
    SetLogSink([prefix = Quote(name) + ": "](Severity severity, absl::string_view message) {
      syslog(LevelOf(severity).syslog_priority, "%s", absl::StrCat(prefix, message).c_str());
    });
  }
  logs_elsewhere_ = background_ || !file.empty();
  return absl::OkStatus();
}

void Daemon::Warn(const std::string& message) const {
  Log(Severity::kWarning, message);
  if (parent_.valid()) {
    WriteIgnoringErrors(parent_.get(), message + kEndOfWarning);
  } else if (logs_elsewhere_) {
    ShowWarning(message);
  }
}

absl::Status Daemon::Detach() {
  if (chdir("/") != 0) return SystemError("cannot leave the working directory");
  if (!background_) return absl::OkStatus();
  const UniqueFd null(open("/dev/null", O_RDWR | O_CLOEXEC));
  if (!null.valid() || setsid() < 0) return SystemError("cannot go into the background");
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) dup2(null.get(), fd);
  return absl::OkStatus();
}

void Daemon::Ready() {
  if (const UniqueFd parent = std::move(parent_); parent.valid())
    WriteIgnoringErrors(parent.get(), kReady);
}

}  // namespace alphafs
