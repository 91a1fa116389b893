// What users type, and the traces that they bring.
#include <algorithm>

#include "absl/strings/str_split.h"
#include "cache/sim/trace/reader.h"
#include "fs/control/control_request.h"
#include "ftl/base/check.h"
#include "ftl/base/status.h"
#include "tests/fuzz/targets.h"

namespace alphafs::test {
namespace {

constexpr uint32_t kPageSize = 4096;

// Every refusal is one line that is safe to print.
bool Accepted(const absl::Status& status) {
  ALPHAFS_CHECK(status.ok() || !status.message().empty());
  ALPHAFS_CHECK(std::ranges::none_of(status.message(), [](uint8_t byte) { return byte < ' '; }));
  return status.ok();
}

void CheckUsable(const Tuning& tuning) {
  const PolicyConfig& cache = tuning.cache.pager.cache;
  ALPHAFS_CHECK(cache.alpha >= 1 && cache.alpha < cache.pages);
  ALPHAFS_CHECK(tuning.commit.count() >= 0 && tuning.cache.dirty_expire.count() >= 0);
}

bool FuzzOptions(absl::string_view input) {
  const absl::StatusOr<MountOptions> options = ParseMountOptions(input);
  if (!Accepted(options.status())) return false;
  const std::string lines = FormatOptionLines(*options);
  MountOptions again;
  for (const absl::string_view line : absl::StrSplit(lines, '\n', absl::SkipEmpty())) {
    ALPHAFS_CHECK(ApplyOption(line, Stage::kMounting, again).ok());
  }
  ALPHAFS_CHECK(FormatOptionLines(again) == lines);
  const absl::StatusOr<Tuning> tuning = ToTuning(*options, kPageSize);
  if (Accepted(tuning.status())) CheckUsable(*tuning);
  return true;
}

bool FuzzControl(absl::string_view input) {
  Accepted(ComposeControlRequest(absl::StrSplit(input, '\n')).status());
  const absl::StatusOr<ControlRequest> request = ParseControlRequest(input, {}, kPageSize);
  ALPHAFS_CHECK(request.ok() || ErrnoOf(request.status()) == EINVAL);
  if (!Accepted(request.status())) return false;
  CheckUsable(ToTuning(request->options, kPageSize).value());
  ALPHAFS_CHECK(!request->options.allow_other && !request->options.suid);
  return true;
}

bool FuzzTraceAs(absl::string_view input, const TraceOptions& options) {
  const auto events = ParseTrace(input, options, /*limit=*/2000);
  if (!Accepted(events.status())) return false;
  for (const TraceEvent& event : *events) {
    ALPHAFS_CHECK(event.pages.first < event.pages.end);
    ALPHAFS_CHECK(!event.is_request() || event.pages.end - event.pages.first == 1);
  }
  return true;
}

bool FuzzTrace(absl::string_view input) { return FuzzTraceAs(input, {}); }

// The first line is the list for --columns.
bool FuzzColumns(absl::string_view input) {
  const std::pair<std::string, std::string> parts = absl::StrSplit(input, absl::MaxSplits('\n', 1));
  return FuzzTraceAs(parts.second, {.columns = parts.first});
}

}  // namespace

std::vector<FuzzTarget> TextTargets() {
  return {
      {"options",
       FuzzOptions,
       {"alpha=64,cache_size=1.5g,policy=lru,commit=0.5,ro,noatime,x-systemd.automount",
        "trace=/a\\,b,history=unbounded,seed=7,share=det-par,tenant=dir,green,compress=zstd",
        "alpha=auto,readahead=64k,dirty_expire=0,kernel_cache=off,fsname=x,nodiscard"}},
      {"control",
       FuzzControl,
       {"alpha=8\ncache_size=1M\nflush\n", "# note\n\npolicy=mark\nclean\ndrop_cache",
        "trace=/t\ncommit=1\n"}},
      {"trace",
       FuzzTrace,
       {"# alphafs trace page_size=4096\nR 1\nW 2:9 t1\n4\nD 2:0 10\n", "8 3 0 0\n2 1 0 1\n",
        "l 0x3000 1\ns 0x10 2\n", "version,time,op,size,lbn\n1,9,2a,4096,80\n",
        "100,web,0,Write,8192,4096,5\n", "1,24,4096,w,0.25\n",
        "fio version 2 iolog\n/f add\n/f open\n/f write 0 8192\n/f trim 0 4096\n",
        "  8,16  1  1  0.000000100  42  Q  WS 64 + 8 [app]\n", "1200 4 264000 16 0\n1.5 0 8 8 1\n",
        "proces,device,rw_flag,sector,size,timestamp\r\nBinder #2,8,W,128,8,0.5\r\n",
        "Title\nSize (KB);\"Op\";LBA\n4;trim;8\n8;WS;16\nop;lba;size_kb\nR;0;4\n",
        "# time op offset length\n0.1 Read 8192 4096\n"}},
      {"columns",
       FuzzColumns,
       {"-,op:0/1,offset:sectors,size:bytes\n5,0,8,4096\n6,1,16,512\n",
        "op=kind,offset:4K=blk,size:pages=3,device=1\nd,blk,n,kind\na,7,2,W\n"}},
  };
}

}  // namespace alphafs::test
