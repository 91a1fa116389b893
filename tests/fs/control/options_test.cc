#include "fs/control/options.h"

#include <gtest/gtest.h>

#include <random>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "fs/control/control_request.h"
#include "fs/control/option_table.h"
#include "tests/fs/control/files.h"
#include "tests/support/status_macros.h"

namespace alphafs {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;
using Strings = std::vector<std::string>;

MountOptions Parse(absl::string_view list) { return ParseMountOptions(list).value(); }

template <typename T>
testing::AssertionResult IsRefused(const absl::StatusOr<T>& result, const Strings& phrases) {
  const absl::string_view message = result.status().message();
  bool right = ErrnoOf(result.status()) == EINVAL && !absl::StrContains(message, '\n');
  for (const std::string& phrase : phrases) right &= absl::StrContains(message, phrase);
  return testing::AssertionResult(right) << result.status();
}

absl::StatusOr<ControlRequest> Request(absl::string_view text) {
  return ParseControlRequest(text, Parse("cache_size=4M"), 4096);
}

TEST(Options, DefaultsAreThoseOfTheManual) {
  ASSERT_OK_AND_ASSIGN(const Tuning tuning, ToTuning(Parse(""), 4096));
  EXPECT_EQ(tuning.cache.pager.policy, DefaultPolicyName());
  EXPECT_EQ(tuning.cache.pager.cache.pages, 65536);
  EXPECT_EQ(tuning.cache.pager.cache.alpha, 256);
  EXPECT_EQ(tuning.cache.pager.cache.history, 8);
  EXPECT_EQ(tuning.commit, seconds(5));
  EXPECT_EQ(tuning.cache.dirty_expire, seconds(30));
  EXPECT_EQ(tuning.codec, Codec::kNone);
  EXPECT_EQ(Parse("").kernel_cache, KernelCache::kRead);
  EXPECT_EQ(Parse("").FuseFlags(), Strings());
}

TEST(Options, DefaultAlphaMakesOneMebibyte) {
  EXPECT_EQ(ToTuning({}, 16 * kKiB)->cache.pager.cache.alpha, 64);
  EXPECT_EQ(ToTuning({}, 128 * kKiB)->cache.pager.cache.alpha, 8);
}

TEST(Options, EachReachesTheTuning) {
  const MountOptions options = Parse(
      "policy=mark,alpha=7,cache_size=1.5m,readahead=0,commit=0.25,dirty_expire=0,compress=zstd,"
      "discard,share=det-par,green=on,history=unbounded,seed=42,strictatime");
  ASSERT_OK_AND_ASSIGN(const Tuning tuning, ToTuning(options, 8192));
  const PagerConfig& pager = tuning.cache.pager;
  EXPECT_EQ(pager.policy, "mark");
  EXPECT_EQ(pager.cache.alpha, 7);
  EXPECT_EQ(pager.cache.pages, 192);
  EXPECT_EQ(pager.cache.history, kUnboundedHistory);
  EXPECT_EQ(pager.cache.seed, 42);
  EXPECT_EQ(pager.share, ShareMode::kDetPar);
  EXPECT_TRUE(pager.green);
  EXPECT_EQ(tuning.cache.readahead_bytes, 0);
  EXPECT_EQ(tuning.cache.dirty_expire, seconds(0));
  EXPECT_EQ(tuning.commit, milliseconds(250));
  EXPECT_EQ(tuning.codec, Codec::kZstd);
  EXPECT_TRUE(tuning.discard);
  EXPECT_EQ(tuning.atime, AtimeMode::kStrict);
}

TEST(Options, TheLastWordCounts) {
  EXPECT_EQ(Parse("ro,rw,discard,nodiscard,green,green=off,noexec,noexec=off"), MountOptions());
  EXPECT_EQ(Parse("noatime,atime").atime, AtimeMode::kRelative);
  EXPECT_EQ(Parse("strictatime,atime").atime, AtimeMode::kStrict);
  EXPECT_EQ(Parse("relatime,noatime").atime, AtimeMode::kNever);
  EXPECT_FALSE(Parse("alpha=auto,alpha=3").auto_alpha);
  EXPECT_TRUE(Parse("alpha=3,alpha=auto").auto_alpha);
}

TEST(Options, AShortDeadlineDoesNotRoundToNone) {
  EXPECT_EQ(Parse("commit=0.00001").commit, milliseconds(1));
}

TEST(Options, WhatMountPassesOnIsIgnored) {
  EXPECT_EQ(Parse("defaults,nofail,_netdev,user,user=ann,users,auto,noauto,lazytime,acl,user_xattr,"
                  "x-systemd.requires=a.mount,comment=b,default_permissions,,"),
            MountOptions());
}

TEST(Options, ABackslashEscapesAComma) {
  const MountOptions options = Parse(R"(trace=/a\,b=c,log=/d\\,fsname=e\f é)");
  EXPECT_EQ(options.trace, "/a,b=c");
  EXPECT_EQ(options.log, "/d\\");
  EXPECT_EQ(options.fsname, "e\\f é");
}

TEST(Options, LibfuseGetsOnlyFlagsThatItKnows) {
  EXPECT_EQ(Parse("ro,allow_other,suid,dev,noexec,noatime,sync,dirsync,auto_unmount").FuseFlags(),
            Strings({"ro", "allow_other", "auto_unmount", "suid", "dev", "noexec", "noatime",
                     "sync", "dirsync"}));
  EXPECT_EQ(Parse("strictatime,nodiratime,fsname=a,subtype=b,green,allow_root").FuseFlags(),
            Strings({"allow_root"}));
}

TEST(Options, AMisspellingGetsTheNearestWord) {
  for (const auto& [list, word] : {std::pair("cachesize=1M", "'cache_size'"),
                                   {"cache=1M", "'cache_size'"},
                                   {"aplha=3", "'alpha'"},
                                   {"ALLOW-OTHER", "'allow_other'"},
                                   {"nosiud", "'nosuid'"},
                                   {"policy=optmrak", "'optmark'"},
                                   {"share=det_par", "'det-par'"},
                                   {"history=unbound", "'unbounded'"}}) {
    EXPECT_TRUE(IsRefused(ParseMountOptions(list), {"did you mean", word})) << list;
  }
  EXPECT_TRUE(IsRefused(ParseMountOptions("zzzzzz"), {"'zzzzzz'", "--help"}));
}

TEST(Options, ABadValueNamesTheOptionAndItsRange) {
  for (const auto& [list, range] : {std::pair("alpha=0", "from 1"),
                                    {"alpha=-1", "from 1"},
                                    {"alpha=1.5", "from 1"},
                                    {"alpha=", "from 1"},
                                    {"alpha", "N|auto"},
                                    {"cache_size=lots", "from 8K"},
                                    {"cache_size=0", "from 8K"},
                                    {"readahead=2G", "0 to 1G"},
                                    {"commit=-1", "from 0"},
                                    {"commit=nan", "from 0"},
                                    {"dirty_expire=inf", "from 0"},
                                    {"history=0", "from 1"},
                                    {"seed=18446744073709551616", "from 0"},
                                    {"kernel_cache=on", "off, read or writeback"},
                                    {"green=2", "on or off"},
                                    {"trace=a\nb", "control characters"}}) {
    const Strings parts = absl::StrSplit(list, '=');
    EXPECT_TRUE(IsRefused(ParseMountOptions(list), {parts[0], range})) << list;
  }
}

TEST(Options, AlphaMustBeBelowThePagesOfTheCache) {
  EXPECT_OK(ToTuning(Parse("cache_size=1M,alpha=255"), 4096));
  EXPECT_TRUE(IsRefused(ToTuning(Parse("cache_size=1M"), 4096), {"alpha=256", "1 to 255"}));
  EXPECT_TRUE(IsRefused(ToTuning(Parse("cache_size=1M,alpha=255"), 8192), {"128 pages"}));
  EXPECT_TRUE(IsRefused(ToTuning(Parse("cache_size=8k,alpha=1"), 8192), {"16K"}));
  EXPECT_OK(ToTuning(Parse("cache_size=8k,alpha=auto"), 4096));
}

TEST(Options, TheCacheMustFitInMemory) {
  EXPECT_TRUE(IsRefused(ToTuning(Parse("cache_size=900T"), 4096), {"cache_size=900T", "memory"}));
}

TEST(Options, LinesReadBackAsTheSameOptions) {
  for (const char* list : {"", "noatime,ro,seed=1,trace=/a b\\,c,commit=31535999.999",
                           "strictatime,noexec,nodiratime,history=unbounded,cache_size=12345"}) {
    const MountOptions options = Parse(absl::StrCat("alpha=2,cache_size=256M,", list));
    MountOptions read = Parse("green,noatime,log=/x,trace=/y,seed=9");
    for (const auto line : absl::StrSplit(FormatOptionLines(options), '\n', absl::SkipEmpty())) {
      ASSERT_OK(ApplyOption(line, Stage::kMounting, read));
    }
    EXPECT_EQ(read, options) << list;
  }
}

TEST(Options, HelpAndTheManualNameEveryOption) {
  const std::string help = MountOptionsHelp();
  const std::string manual = test::Slurp(ALPHAFS_DOCS "/options.md");
  for (const Option& option : AllOptions()) {
    EXPECT_TRUE(absl::StrContains(help, absl::StrCat(option.live ? "\n* " : "\n  ", option.name)));
    const size_t row = manual.find(absl::StrCat("`", option.name, option.is_flag() ? "`" : "="));
    EXPECT_NE(row, std::string::npos) << option.name;
    for (const absl::string_view word : option.value.words) {
      EXPECT_TRUE(absl::StrContains(manual, word)) << word;
    }
  }
}

TEST(ControlRequest, HoldsSettingsAndActionsInOrder) {
  ASSERT_OK_AND_ASSIGN(const ControlRequest request,
                       Request("drop_cache\r\n\n # why\n policy=fifo \nflush\ngreen\nclean"));
  EXPECT_EQ(request.options, Parse("cache_size=4M,policy=fifo,green"));
  EXPECT_EQ(request.actions, std::vector({Action::kDropCache, Action::kFlush, Action::kClean}));
}

TEST(ControlRequest, SettingsAreCheckedTogether) {
  EXPECT_TRUE(IsRefused(Request("cache_size=64k"), {"alpha=256", "16 pages"}));
  EXPECT_OK(Request("cache_size=64k\nalpha=4"));
  EXPECT_OK(Request("alpha=2000\ncache_size=8M"));
}

TEST(ControlRequest, OnlyLiveOptionsChange) {
  Strings live;
  for (const Option& option : AllOptions()) {
    const auto request = Request(absl::StrCat(option.name, "=", option.value.format({})));
    if (request.ok()) live.emplace_back(option.name);
    EXPECT_TRUE(request.ok() || IsRefused(request, {std::string(option.name), "remount"}));
  }
  EXPECT_EQ(live, Strings({"policy",       "alpha",    "cache_size",  "readahead", "commit",
                           "dirty_expire", "compress", "small_syncs", "discard",   "share",
                           "tenant",       "green",    "history",     "seed",      "trace",
                           "noatime",      "relatime", "strictatime", "diratime",  "sync",
                           "dirsync"}));
  EXPECT_TRUE(IsRefused(Request("alpha=auto"), {"remount"}));
  EXPECT_TRUE(IsRefused(Request("nofail"), {"remount"}));
}

TEST(ControlRequest, RefusesWhatTheDaemonCannotUse) {
  EXPECT_TRUE(IsRefused(Request("flsuh"), {"did you mean 'flush'"}));
  EXPECT_TRUE(IsRefused(Request("trace=here"), {"absolute"}));
  EXPECT_TRUE(IsRefused(Request(std::string(100000, 'a')), {"longer than"}));
}

TEST(ControlRequest, EachArgumentOfSetArrivesAsItWasMeant) {
  EXPECT_EQ(ComposeControlRequest({"alpha=3,green", "trace=/a,b", "trace=off", "flush"}).value(),
            "alpha=3\ngreen\ntrace=/a,b\ntrace=off\nflush\n");
  const std::string relative = ComposeControlRequest({"trace=t"}).value();
  EXPECT_TRUE(relative.starts_with("trace=/") && relative.ends_with("/t\n")) << relative;
  for (const char* argument : {"", "#alpha=3", "trace=/a\nclean", "flush\nclean"}) {
    EXPECT_TRUE(IsRefused(ComposeControlRequest({argument}), {})) << argument;
  }
}

TEST(ControlRequest, AnyTextIsRefusedInOneLineOrGivesUsableOptions) {
  Strings pieces = {"\n", "\n", "=", "0",    "1",    "64k",  "1e9",
                    "-",  ".",  "/", "\xff", {'\0'}, "flush"};
  for (const Option& option : AllOptions()) pieces.push_back(absl::StrCat("\n", option.name, "="));
  std::mt19937 random(1);
  int accepted = 0;
  for (int round = 0; round < 5000; ++round) {
    std::string text;
    for (int n = random() % 5; n >= 0; --n) text += pieces[random() % pieces.size()];
    const absl::StatusOr<ControlRequest> request = Request(text);
    accepted += request.ok();
    ASSERT_TRUE(request.ok() ? test::IsOk(ToTuning(request->options, 4096).status())
                             : IsRefused(request, {}))
        << Quote(text);
  }
  EXPECT_GT(accepted, 50);
}

}  // namespace
}  // namespace alphafs
