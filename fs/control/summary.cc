#include "fs/control/summary.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "fs/control/statistics.h"

namespace alphafs {
namespace {

class Summary {
 public:
  Summary(const StatValues& stats, const MountOptions& options)
      : stats_(stats), options_(options) {}

  std::string Format() && {
    for (const auto section : {&Summary::Volume, &Summary::Cache, &Summary::Writes,
                               &Summary::Latencies, &Summary::Tenants}) {
      if (!text_.empty() && !text_.ends_with("\n\n")) text_ += '\n';
      (this->*section)();
    }
    if (text_.ends_with("\n\n")) text_.pop_back();
    return std::move(text_);
  }

 private:
  double Number(const std::string& key) const { return stats_.Number(key); }
  std::string Count(const std::string& key) const { return HumanCount(Number(key)); }
  std::string Bytes(const std::string& key) const { return HumanBytes(Number(key)); }
  std::string Pages(const std::string& key) const {
    return HumanBytes(Number(key) * Number("page_size"));
  }

  template <typename... Parts>
  void Line(absl::string_view label, const Parts&... parts) {
    absl::StrAppendFormat(&text_, "%-21s %s\n", label, absl::StrCat(parts...));
  }

  void Volume() {
    const std::string health = stats_.Text("health");
    if (health == "ok") {
      Line("health", health);
    } else {
      Line("health", health, ": ", stats_.Text("health.cause"));
      Line("", health == "failed" ? "read-only until remounted; " : "",
           health == "full"   ? "free some space before unmounting, or it is lost"
           : health == "lost" ? "the daemon's log names the files"
                              : "unmount and run 'alphafs check --scrub'");
    }
    Line("mounted for", HumanDuration(Number("uptime_seconds")), ", by process ",
         stats_.Text("pid"));
    if (stats_.Text("mount.sync_is_durable") == "0") {
      Line("plain sync", "does not flush this mount; use 'sync MOUNTPOINT'");
    }
    if (Number("recovery.was_clean") == 0) {
      Line("recovery", Count("recovery.bundles"), " bundles replayed in ",
           HumanDuration(Number("recovery.seconds")));
    }
    Line("space", Bytes("space.used_bytes"), " of ", Bytes("space.capacity_bytes"), " used (",
         HumanPercent(Number("space.used_bytes"), Number("space.capacity_bytes")), "), on ",
         Bytes("space.backing_bytes"), " of storage");
    if (!options_.trace.empty() || Number("trace.dropped") > 0) {
      Line("trace", options_.trace.empty() ? "off" : Quote(options_.trace), ": ",
           Count("trace.recorded"), " requests recorded, ", Count("trace.dropped"), " dropped");
    }
  }

  void Cache() {
    Line("cache", Pages("cache.pages"), " of ", Pages("cache.capacity_pages"), ", ",
         Pages("cache.dirty_pages"), " dirty",
         options_.green ? ", green limit " + Pages("cache.limit_pages") : "");
    Line("policy", options_.policy, ", alpha=", stats_.Text("cache.alpha"),
         ", share=", ShareModeName(options_.share));
    Line("hit rate", HitRate("cache"), " (", Count("cache.hits"), " hits, ", Count("cache.faults"),
         " faults)");
    Line("evictions", Count("cache.evictions"), " against an optimum of ",
         Count("cache.optimal_evictions"),
         Number("cache.optimal_exact") != 0 ? " (exact)" : " (estimated)",
         absl::StrFormat(", competitive ratio %.2f", Number("cache.competitive_ratio")));
  }

  void Writes() {
    Line("written", Bytes("written.program_bytes"), " by programs, ", Bytes("written.device_bytes"),
         " to the device");
    Line("device total", GigabytesPerDay(Number("written.device_bytes_per_day")), ", ",
         Bytes("written.lifetime_bytes"), " over the volume's life");
    const double pages = Number("ftl.user_pages");
    const double saved = std::max(pages - Number("ftl.device_writes"), 0.0);
    if (pages == 0) return Line("bundles", "none written yet");
    Line("bundles", Count("ftl.bundles"), " of ", Count("ftl.pages_per_bundle"),
         " pages on average, ", HumanPercent(Number("ftl.pages_per_bundle"), Number("cache.alpha")),
         " full");
    if (Number("patch.pages") > 0) {
      Line("patches", Count("patch.pages"), " pages in ", Bytes("patch.log_bytes"), "; ",
           Count("patch.placed_pages"), " pages written whole since");
    }
    Line("device requests", Count("ftl.device_writes"), " writes for ", HumanCount(pages),
         " pages, ", HumanPercent(saved, pages), " saved");
    Line("write amplification", absl::StrFormat("%.2f", Number("ftl.write_amplification")), " (",
         Bytes("ftl.user_bytes"), " became ", Bytes("ftl.device_bytes"), " of log and ",
         Bytes("map.bytes_written"), " of map)");
    if (Number("ftl.stored_bytes") < Number("ftl.user_bytes")) {
      Line("compression", "to ",
           HumanPercent(Number("ftl.stored_bytes"), Number("ftl.user_bytes")));
    }
    Line("cleaner", Bytes("ftl.cleaner_bytes"), " moved; ", Count("ftl.free_segments"), " of ",
         Count("ftl.segments"), " segments free");
    Line("wear", Count("wear.min"), " to ", Count("wear.max"), " writes per segment, ",
         absl::StrFormat("%.1f", Number("wear.mean")), " on average");
  }

  void Latencies() {
    static constexpr char kRow[] = "%-14s %13s %9s %9s %9s %9s %9s\n";
    absl::StrAppendFormat(&text_, kRow, "latency", "requests", "p50", "p90", "p99", "p99.9", "max");
    for (const absl::string_view operation : kOperationNames) {
      const std::string key = absl::StrCat("latency.", operation, ".");
      const auto time = [&](const char* which) {
        return Number(key + "requests") == 0 ? "-"
                                             : HumanDuration(Number(key + which + "_seconds"));
      };
      absl::StrAppendFormat(&text_, kRow, absl::StrCat("  ", operation), Count(key + "requests"),
                            time("p50"), time("p90"), time("p99"), time("p999"), time("max"));
    }
  }

  void Tenants() {
    for (const std::string& id : stats_.Tenants()) {
      const std::string key = "tenant." + id;
      Line("tenant " + id, Pages(key + ".pages"), " of a quota of ", Pages(key + ".quota"),
           ", hit rate ", HitRate(key));
    }
  }

  std::string HitRate(const std::string& key) const {
    return HumanPercent(Number(key + ".hits"), Number(key + ".hits") + Number(key + ".faults"));
  }

  const StatValues& stats_;
  const MountOptions& options_;
  std::string text_;
};

}  // namespace

std::string FormatSummary(const StatValues& stats, const MountOptions& options) {
  return Summary(stats, options).Format();
}

}  // namespace alphafs
