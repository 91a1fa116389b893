#include "fs/cli/mount_overview.h"

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "fs/control/client.h"
#include "fs/control/mount_table.h"
#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

struct MountReport {
  std::string mountpoint;
  std::string volume;
  absl::StatusOr<std::string> text;
};

// As in the statistics themselves, a byte that not every format can carry becomes %XX.
std::string PortablePath(absl::string_view path) {
  std::string text;
  while (!path.empty()) {
    const size_t length = absl::ascii_isprint(path[0]) ? 1 : PrintableUtf8Length(path);
    if (length == 0 || path[0] == '%') {
      absl::StrAppendFormat(&text, "%%%02X", static_cast<unsigned char>(path[0]));
    } else {
      text.append(path.data(), length);
    }
    path.remove_prefix(std::max<size_t>(length, 1));
  }
  return text;
}

absl::StatusOr<std::string> ReadFromMount(const MountEntry& mount, absl::string_view file) {
  RETURN_IF_ERROR(OpenMountpoint(mount).status());
  ASSIGN_OR_RETURN(const ControlClient client, ControlClient::Open(mount.mountpoint));
  return client.Read(file);
}

// Reads `file` in the control directory of each filesystem.
absl::StatusOr<std::vector<MountReport>> ReadFromEachMount(absl::string_view file) {
  ASSIGN_OR_RETURN(const std::vector<MountEntry> table, ReadMountTable());
  std::map<dev_t, MountEntry> filesystems;  // The first mount of each, and a whole one if possible.
  for (const MountEntry& mount : table) {
    if (!mount.is_alphafs()) continue;
    MountEntry& chosen = filesystems.try_emplace(mount.device, mount).first->second;
    if (mount.is_whole() && !chosen.is_whole()) chosen = mount;
  }
  std::vector<MountReport> reports;
  reports.reserve(filesystems.size());
  for (const auto& [device, mount] : filesystems) {
    reports.push_back(
        {PortablePath(mount.mountpoint), PortablePath(mount.source), ReadFromMount(mount, file)});
  }
  std::ranges::sort(reports, {}, &MountReport::mountpoint);
  return reports;
}

}  // namespace

absl::StatusOr<std::string> OverviewTable() {
  ASSIGN_OR_RETURN(const std::vector<MountReport> reports, ReadFromEachMount("stats"));
  if (reports.empty()) return "No alphafs volume is mounted.\n";
  static constexpr char kHeading[] = "mount point";
  static constexpr char kColumns[] = "%-*s  %-7s %10s %10s %12s %9s  %s\n";
  int width = sizeof kHeading - 1;
  for (const MountReport& report : reports) {
    width = std::max(width, static_cast<int>(report.mountpoint.size()));
  }
  std::string table = absl::StrFormat(kColumns, width, kHeading, "health", "used", "of",
                                      "mounted for", "GB a day", "volume");
  for (const auto& [mountpoint, volume, text] : reports) {
    if (!text.ok()) {
      absl::StrAppendFormat(&table, "%-*s  %s\n", width, mountpoint, text.status().message());
      continue;
    }
    const StatValues stats(*text);
    absl::StrAppendFormat(
        &table, kColumns, width, mountpoint, stats.Text("health"),
        HumanBytes(stats.Number("space.used_bytes")),
        HumanBytes(stats.Number("space.capacity_bytes")),
        HumanDuration(stats.Number("uptime_seconds")),
        absl::StrFormat("%.2f", stats.Number("written.device_bytes_per_day") / 1e9), volume);
  }
  return table;
}

absl::StatusOr<std::string> OverviewJson() {
  using Json = nlohmann::ordered_json;
  ASSIGN_OR_RETURN(const std::vector<MountReport> reports, ReadFromEachMount("stats.json"));
  Json mounts = Json::array();
  for (const auto& [mountpoint, volume, text] : reports) {
    Json mount = {{"mountpoint", mountpoint}, {"volume", volume}};
    // Any user can mount something that calls itself alphafs.
    Json stats = Json::parse(text.value_or(""), nullptr, /*allow_exceptions=*/false);
    if (stats.is_object()) {
      for (const auto& item : stats.items()) {
        if (item.value().is_primitive()) mount.emplace(item.key(), std::move(item.value()));
      }
    } else {
      mount["error"] =
          text.ok() ? "its statistics are not JSON" : std::string(text.status().message());
    }
    mounts.push_back(std::move(mount));
  }
  return mounts.dump(2, ' ', /*ensure_ascii=*/false, Json::error_handler_t::replace) + "\n";
}

absl::StatusOr<std::string> OverviewMetrics() {
  ASSIGN_OR_RETURN(const std::vector<MountReport> reports, ReadFromEachMount("metrics"));
  struct Family {
    std::string name;
    std::string lines;
  };
  std::vector<Family> families = {
      {"alphafs_up",
       "# HELP alphafs_up 1 if the mount's statistics could be read\n# TYPE alphafs_up gauge\n"}};
  for (const auto& [mountpoint, volume, text] : reports) {
    const std::string label = absl::StrCat(
        "{mountpoint=\"", absl::StrReplaceAll(mountpoint, {{"\\", "\\\\"}, {"\"", "\\\""}}), "\"");
    absl::StrAppend(&families[0].lines, "alphafs_up", label, text.ok() ? "} 1\n" : "} 0\n");
    if (!text.ok()) continue;
    std::string comments;
    for (absl::string_view line : absl::StrSplit(*text, '\n', absl::SkipEmpty())) {
      if (line[0] == '#') {
        absl::StrAppend(&comments, line, "\n");
        continue;
      }
      const std::string name(line.substr(0, line.find_first_of("{ ")));
      auto family = std::ranges::find(families, name, &Family::name);
      if (family == families.end()) family = families.insert(family, {name, comments});
      comments.clear();
      line.remove_prefix(name.size());
      const bool has_labels = absl::ConsumePrefix(&line, "{");
      absl::StrAppend(&family->lines, name, label, has_labels ? "," : "}", line, "\n");
    }
  }
  std::string metrics;
  for (const Family& family : families) metrics += family.lines;
  return metrics;
}

}  // namespace alphafs
