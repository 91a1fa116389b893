#include "fs/adopt/units.h"

#include <unistd.h>

#include <algorithm>
#include <array>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "fs/adopt/adopted_volume.h"
#include "fs/adopt/placeholder.h"
#include "fs/adopt/small_files.h"
#include "fs/adopt/subprocess.h"
#include "fs/adopt/users.h"
#include "fs/control/options.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {
namespace {

constexpr char kUnitFolder[] = "/etc/systemd/system";
constexpr char kWantsFolder[] = "/etc/systemd/system/local-fs.target.wants";
constexpr char kMountHelper[] = "/sbin/mount.alphafs";
constexpr char kNoBootAdvice[] = "--no-boot does without the mount at boot";
constexpr size_t kMaxUnitName = 254;  // One less than systemd takes, for ReplaceFile's draft.

// As systemd-escape --path.
std::string UnitNameOf(const std::string& path, absl::string_view suffix) {
  std::string name;
  for (const char c : path.substr(1)) {
    if (c == '/') {
      name += '-';
    } else if (absl::ascii_isalnum(c) || c == '_' || c == ':' || (c == '.' && !name.empty())) {
      name += c;
    } else {
      absl::StrAppendFormat(&name, "\\x%02x", static_cast<unsigned char>(c));
    }
  }
  return absl::StrCat(name, suffix);
}

std::string MountUnitName(const Record& record) { return UnitNameOf(record.directory, ".mount"); }

std::string ServiceName(const Record& record) {
  return absl::StrCat("alphafs-adopt-", record.name(), ".service");
}

// For a setting that takes the rest of its line as it is.
std::string AsValue(const std::string& text) { return absl::StrReplaceAll(text, {{"%", "%%"}}); }

// For a setting that takes several words.
std::string AsWord(const std::string& text) {
  return "\"" + absl::StrReplaceAll(AsValue(text), {{"\\", "\\\\"}, {"\"", "\\\""}}) + "\"";
}

// A unit is UTF-8, and a value has no way to escape a control character.
bool FitsInUnit(absl::string_view text) {
  while (!text.empty()) {
    const size_t length = absl::ascii_isprint(text[0]) ? 1 : PrintableUtf8Length(text);
    if (length == 0) return false;
    text.remove_prefix(length);
  }
  return true;
}

std::string UnitHeader(const Record& record) {
  return absl::StrCat("# Made by 'alphafs adopt' (", record.id,
                      "), and removed by 'alphafs release'.\n");
}

// The daemon opens its log and its trace as it starts.
std::string DependenciesOfOptions(const Record& record) {
  const MountOptions options = ParseMountOptions(record.user_options).value_or(MountOptions());
  std::string lines;
  for (const std::string& file : {options.log, options.trace}) {
    if (!file.empty()) absl::StrAppend(&lines, "RequiresMountsFor=", AsWord(ParentOf(file)), "\n");
  }
  return lines;
}

// cloud-init opens its log without waiting for local-fs.target.
std::string EarlyUsers(const Record& record) {
  const bool is_logs = record.directory == RealPath("/var/log").value_or("");
  return is_logs ? "Before=cloud-init-main.service cloud-init-local.service\n" : "";
}

// What both units wait for. /dev/fuse and /dev/loop-control exist once their modules are loaded.
std::string SharedDependencies(const Record& record) {
  return absl::StrFormat(
      "Documentation=man:alphafs(1)\n"
      "RequiresMountsFor=%s %s %s %s\n"
      "Wants=modprobe@fuse.service modprobe@loop.service\n"
      "After=modprobe@fuse.service modprobe@loop.service\n"
      "After=systemd-remount-fs.service systemd-tmpfiles-setup-dev.service\n"
      "Before=local-fs.target systemd-journal-flush.service\n%s%s",
      AsWord(ParentOf(record.directory)), AsWord(ParentOf(record.volume)),
      AsWord(ParentOf(record.folder)), AsWord(ParentOf(OwnProgram())),
      DependenciesOfOptions(record), EarlyUsers(record));
}

std::string ServiceText(const Record& record) {
  const std::string device = UnitNameOf(record.volume, ".device");
  return absl::StrFormat(
      "%s\n[Unit]\n"
      "Description=Finish any move of %s to or from alphafs\n"
      "%s%s"
      "DefaultDependencies=no\n"
      "Conflicts=shutdown.target\n"
      "Before=shutdown.target\n"
      "\n[Service]\n"
      "Type=oneshot\n"
      "RemainAfterExit=yes\n"
      "ExecStart=%s adopt --resume -- %s\n"
      "StandardOutput=journal+console\n",
      UnitHeader(record), AsValue(record.directory), SharedDependencies(record),
      IsOnDevice(record) ? absl::StrCat("Wants=", device, "\nAfter=", device, "\n") : "",
      AsWord(OwnProgram()), absl::StrReplaceAll(AsWord(record.directory), {{"$", "$$"}}));
}

// The slash after Where= keeps a space or a backslash from ending the line, as does "defaults".
std::string MountText(const Record& record) {
  return absl::StrFormat(
      "%1$s\n[Unit]\n"
      "Description=%2$s on alphafs\n"
      "%3$s"
      "After=%4$s\n"
      "# While the files are on the host, this unit is skipped. While they are on their way, it\n"
      "# fails.\n"
      "ConditionPathExists=|%5$s\n"
      "ConditionPathExists=|%2$s/%6$s\n"
      "AssertPathExists=%5$s\n"
      "\n[Mount]\n"
      "What=%7$s\n"
      "Where=%2$s/\n"
      "Type=alphafs\n"
      "Options=%8$s,defaults\n"
      "# Recovering and flushing can take long on a card.\n"
      "TimeoutSec=10min\n"
      "OOMScoreAdjust=-500\n"
      "StandardError=journal+console\n",
      UnitHeader(record), AsValue(record.directory), SharedDependencies(record),
      ServiceName(record), AsValue(record.FileOf(Phase::kAdopted)), kNoteName,
      AsValue(record.volume), AsValue(record.options()));
}

// Whether another unit has the name.
bool IsForeignUnit(const Record& record, const std::string& name) {
  const std::string path = Join(kUnitFolder, name);
  return PathExists(path) && !ReadWholeFile(path).value_or("").starts_with(UnitHeader(record));
}

// Whether systemd mounts `host` only after the network. The kernel's table does not tell.
bool WaitsForNetwork(const MountEntry& host) {
  return std::ranges::any_of(std::array{"--fstab", "--mtab"}, [&](const char* table) {
    return RunProgram({"findmnt", table, "--options=_netdev", "--mountpoint", host.mountpoint})
        .ok();
  });
}

absl::Status InstallUnit(const std::string& name, const std::string& text) {
  const std::string path = Join(kUnitFolder, name);
  if (ReadWholeFile(path).value_or("") != text) RETURN_IF_ERROR(ReplaceFile(path, text, 0644));
  const std::string link = Join(kWantsFolder, name);
  const std::string action = "cannot make " + Quote(link);
  if (symlink(path.c_str(), link.c_str()) != 0 && errno != EEXIST) return SystemError(action);
  return SyncDirectory(kWantsFolder);
}

}  // namespace

bool SystemdIsRunning() { return PathExists("/run/systemd/system"); }

absl::Status CheckUnitsArePossible(const Record& record) {
  const auto refuse = [](const std::string& cause) { return Error(EINVAL, cause, kNoBootAdvice); };
  if (geteuid() != 0) return refuse("only root can set up a mount at boot");
  if (!PathExists(kUnitFolder)) return refuse("this machine does not have systemd");
  if (access(kMountHelper, X_OK) != 0) {
    return refuse(absl::StrCat("a mount at boot needs alphafs installed, with ", kMountHelper));
  }
  for (const std::string& text : {record.directory, record.volume, record.options()}) {
    if (!FitsInUnit(text)) return refuse("a systemd unit cannot hold " + Quote(text));
  }
  if (record.volume.ends_with(' ') || record.volume.ends_with('\\')) {
    return refuse("a systemd unit cannot hold " + Quote(record.volume));
  }
  if (MountUnitName(record).size() > kMaxUnitName) {
    return refuse(Quote(record.directory) + " is too long for the name of a systemd unit");
  }
  // The units would close a cycle, which systemd may break by leaving out local-fs.target.
  for (const std::string& path : {ParentOf(record.directory), record.volume}) {
    ASSIGN_OR_RETURN(const MountEntry host, HostOf(path));
    if (!WaitsForNetwork(host)) continue;
    return refuse(Quote(host.mountpoint) + " has _netdev, and so is mounted too late in the boot");
  }
  for (const std::string& name : {ServiceName(record), MountUnitName(record)}) {
    if (IsForeignUnit(record, name)) return refuse(Quote(Join(kUnitFolder, name)) + " exists");
  }
  return absl::OkStatus();
}

absl::Status InstallUnits(const Record& record) {
  RETURN_IF_ERROR(MakeDirectories(kWantsFolder, 0755));
  RETURN_IF_ERROR(InstallUnit(ServiceName(record), ServiceText(record)));
  return InstallUnit(MountUnitName(record), MountText(record));
}

// The service goes last, so that the next boot goes on with this.
absl::Status RemoveUnits(const Record& record) {
  for (const std::string& name : {MountUnitName(record), ServiceName(record)}) {
    if (IsForeignUnit(record, name)) continue;
    RETURN_IF_ERROR(RemoveFile(Join(kWantsFolder, name)));
    unlink(DraftOf(Join(kUnitFolder, name)).c_str());
    RETURN_IF_ERROR(RemoveFile(Join(kUnitFolder, name)));
  }
  rmdir(kWantsFolder);
  return absl::OkStatus();
}

absl::Status ReloadUnits() {
  return SystemdIsRunning() ? RunProgram({"systemctl", "daemon-reload"}) : absl::OkStatus();
}

bool MountUnitIsEnabled(const Record& record) {
  return PathExists(Join(kWantsFolder, MountUnitName(record)));
}

absl::Status StartMountUnit(const Record& record) {
  RETURN_IF_ERROR(ReloadUnits());
  return RunProgram({"systemctl", "start", "--", MountUnitName(record)});
}

}  // namespace alphafs::adopt
