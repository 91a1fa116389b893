#include <langinfo.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <termios.h>

#include <clocale>
#include <csignal>
#include <cstdio>
#include <memory>
#include <optional>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "fs/cli/command.h"
#include "fs/control/client.h"
#include "fs/control/monitor.h"
#include "ftl/base/mutex.h"
#include "ftl/base/status.h"
#include "ftl/base/unique_fd.h"

namespace alphafs {
namespace {

struct TopArguments {
  std::string mountpoint;
  std::string interval = "1";
  std::string count;
};

enum class Wakeup { kTime, kRedraw, kQuit };

// Shows a Monitor, as a full screen on a terminal and as plain lines elsewhere. On a terminal it
// reads single keys for as long as it lives.
class Display {
 public:
  explicit Display(std::string title) : title_(std::move(title)) {
    sigset_t signals;
    sigemptyset(&signals);
    for (const int number : {SIGINT, SIGTERM, SIGWINCH, SIGCONT}) sigaddset(&signals, number);
    sigprocmask(SIG_BLOCK, &signals, nullptr);
    signals_ = UniqueFd(signalfd(-1, &signals, SFD_CLOEXEC));

    const char* const term = getenv("TERM");
    terminal_ = isatty(STDOUT_FILENO) && (term == nullptr || absl::string_view(term) != "dumb");
    setlocale(LC_CTYPE, "");
    unicode_ = absl::string_view(nl_langinfo(CODESET)) == "UTF-8";
    if (termios modes; terminal_ && InForeground() && tcgetattr(STDIN_FILENO, &modes) == 0) {
      saved_modes_ = modes;
    }
  }
  Display(const Display&) = delete;
  Display& operator=(const Display&) = delete;

  ~Display() {
    if (terminal_) fputs("\n", stdout);
    fflush(stdout);
    if (has_keyboard()) tcsetattr(STDIN_FILENO, TCSANOW, &*saved_modes_);
  }

  absl::Status Start(const Monitor& monitor) {
    return terminal_ ? Redraw(monitor) : Print(Monitor::Header());
  }
  absl::Status Show(const Monitor& monitor) {
    return terminal_ ? Redraw(monitor) : Print(monitor.Line());
  }

  absl::Status Redraw(const Monitor& monitor) {
    if (!terminal_) return absl::OkStatus();
    if (has_keyboard()) {  // Each time, since the shell resets the modes when it stops a job.
      termios modes = *saved_modes_;
      modes.c_lflag &= ~(ICANON | ECHO);
      tcsetattr(STDIN_FILENO, TCSANOW, &modes);
    }
    ScreenShape shape{.unicode = unicode_};
    if (winsize size;
        ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col * size.ws_row > 0) {
      shape.columns = size.ws_col - 1;  // Writing the last column makes some terminals wrap.
      shape.rows = size.ws_row;
    }
    // Home, each line with the rest of it erased, and then the rest of the screen erased.
    return Print(
        absl::StrCat("\x1b[H", absl::StrJoin(monitor.Screen(title_, shape), "\x1b[K\n"), "\x1b[J"));
  }

  Wakeup WaitUntil(Clock::time_point time) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(time - Clock::now());
    pollfd sources[] = {{signals_.get(), POLLIN}, {has_keyboard() ? STDIN_FILENO : -1, POLLIN}};
    if (poll(sources, 2, std::max<int>(left.count(), 0)) == 0) return Wakeup::kTime;
    if (signalfd_siginfo signal;
        sources[0].revents != 0 && read(signals_.get(), &signal, sizeof(signal)) > 0) {
      if (signal.ssi_signo == SIGINT || signal.ssi_signo == SIGTERM) return Wakeup::kQuit;
    } else if (char key = 0; sources[1].revents != 0) {
      if (read(STDIN_FILENO, &key, 1) != 1 || key == 'q' || key == 'Q') return Wakeup::kQuit;
    }
    return Wakeup::kRedraw;
  }

 private:
  static bool InForeground() { return tcgetpgrp(STDIN_FILENO) == getpgrp(); }
  bool has_keyboard() const { return saved_modes_ && InForeground(); }

  const std::string title_;
  UniqueFd signals_;
  bool terminal_ = false;
  bool unicode_ = false;
  std::optional<termios> saved_modes_;
};

absl::Status Watch(const std::string& path, Clock::duration interval, uint64_t count) {
  ASSIGN_OR_RETURN(const ControlClient client, ControlClient::Open(path));
  ASSIGN_OR_RETURN(const StatValues first, client.ReadStats());
  Monitor monitor(first);
  Display display("alphafs " + Quote(client.mountpoint()));
  RETURN_IF_ERROR(display.Start(monitor));
  for (; count > 0; --count) {
    const Clock::time_point due = Clock::now() + interval;
    for (Wakeup wakeup; (wakeup = display.WaitUntil(due)) != Wakeup::kTime;) {
      if (wakeup == Wakeup::kQuit) return absl::OkStatus();
      RETURN_IF_ERROR(display.Redraw(monitor));
    }
    ASSIGN_OR_RETURN(const StatValues reading, client.ReadStats());
    monitor.Add(reading);
    RETURN_IF_ERROR(display.Show(monitor));
  }
  return absl::OkStatus();
}

int RunTop(const TopArguments& arguments) {
  double seconds = 0;
  if (!absl::SimpleAtod(arguments.interval, &seconds) || !(seconds >= 0.01 && seconds <= 86400)) {
    return Finish(Error(EINVAL, absl::StrCat("--interval cannot be ", Quote(arguments.interval),
                                             ": it takes seconds from 0.01 to 86400")),
                  kExitUsage);
  }
  uint64_t count = UINT64_MAX;
  if (!arguments.count.empty() && (!absl::SimpleAtoi(arguments.count, &count) || count == 0)) {
    return Finish(Error(EINVAL, absl::StrCat("--count cannot be ", Quote(arguments.count),
                                             ": it takes a whole number from 1 up")),
                  kExitUsage);
  }
  const auto interval = std::chrono::round<Clock::duration>(std::chrono::duration<double>(seconds));
  return Finish(Watch(arguments.mountpoint, interval, count));
}

}  // namespace

Command TopCommand() {
  const auto arguments = std::make_shared<TopArguments>();
  return {.name = "top",
          .summary = "Watch a mount's rates until q is pressed; in a pipe, print a line each time",
          .example = "alphafs top /mnt/fast --interval 0.5",
          .arguments = {{"MOUNTPOINT", &arguments->mountpoint, "The mount, or any path in it", "",
                         true},
                        {"-i,--interval", &arguments->interval, "Time between updates (default: 1)",
                         "SECONDS"},
                        {"-n,--count", &arguments->count, "Stop after this many updates", "N"}},
          .run = [arguments] { return RunTop(*arguments); }};
}

}  // namespace alphafs
