#include "cache/sim/trace/reader.h"

#include <gtest/gtest.h>
#include <zlib.h>
#include <zstd.h>

#include <random>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "cache/sim/trace/format.h"
#include "cache/sim/trace/lines.h"
#include "tests/cache/sim/support.h"
#include "tests/support/status_macros.h"

namespace alphafs {
namespace {

using test::Has;

// The trace in the native format, or its error.
std::string Read(absl::string_view bytes, const TraceOptions& options = {}) {
  const auto events = ParseTrace(bytes, options);
  if (!events.ok()) return std::string(events.status().message());
  std::string text;
  for (const TraceEvent& event : *events) AppendNativeLine(event, text);
  return text;
}

struct Sample {
  std::string format;
  std::string text;
  std::string requests;
  std::string header;  // The header line that the format may have.
};

std::vector<Sample> Samples() {
  return {
      {"native", "R 17\nW 12:17\n5\nR 12:3 t3\nD 12:2 18446744073709551615\n",
       "R 17\nW 12:17\nR 5\nR 12:3 t3\nD 12:2 18446744073709551615\n",
       "# alphafs trace page_size=4096\n"},
      {"lirs", "3\n*\n4\n", "R 3\nR 4\n", "page\n"},
      {"arc", "10 2 0 0\n7 1 0 1\n", "R 10\nR 11\nR 7\n", "start count ignore request\n"},
      {"memory", "s 0x1fff 1\nl 0x2000 6\n", "W 1\nR 2\n", "op address instructions\n"},
      {"cloudphysics", "1,50,2a,512,7\n1,51,28,1024,7\n", "W 0\nR 0\nR 1\n",
       "version,time,op,size,lbn\n"},
      {"msr", "1281,hm,1,Read,4096,8192,11\n1282,hm,0,Write,4095,2,9\n1283,hm,1,Write,0,1,9\n",
       "R 1\nR 2\nW 1:0\nW 1:1\nW 0\n",
       "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n"},
      {"spc", "0,16,8192,W,0.55\n2,8,512,r,1.5\n", "W 2\nW 3\nR 2:1\n",
       "ASU,LBA,Size,Opcode,Timestamp\n"},
      {"blkparse",
       "  8,0  0  1  0.000000000  697  A  WS 2048 + 16 <- (8,1) 5\n"
       "  8,0  0  2  0.000001000  697  Q  WS 2048 + 16 [Web Content]\n"
       "  8,0  0  3  0.000002000  697 UT   N [db] 1\n"
       "  8,0  0  4  0.000003000  697  D  WS 2048 + 16 [db]\n"
       "  8,0  0  5  0.000004000  697  C  WS 2048 + 16 [0]\n"
       "  8,0  0  6  0.000005000  697  Q FWS [jbd2]\n"
       "  8,0  0  7  0.000006000  697  Q   R 36 (12 01 00 ..) [smartd]\n"
       "  8,16 1  8  0.000007000  697  Q  RA 16 + 8 [db]\n"
       "  8,0  0  9  0.000008000  697  Q  DS 2049 + 24 [fstrim]\n"
       "CPU0 (sda):\n Reads Queued: 1, 4KiB\t Writes Queued: 4, 20KiB\n\n"
       "Throughput (R/W): 0KiB/s / 0KiB/s\nEvents (sda): 9 entries\n",
       "W 256\nW 257\nR 1:2\nD 257 259\n"},
      {"fio",
       "/a add\n/a open\n/a write 8192 4097\n/a sync 0 0\n/b read 0 512\n/a trim 0 8192\n/a "
       "close\n",
       "W 2\nW 3\nR 1:0\nD 0 2\n", "fio version 2 iolog\n"},
      {"fio", "3 /a add\n20 /a read 4096 4096\n", "R 1\n", "fio version 3 iolog\n"},
      {"disksim", "1200 4 264 16 0\n1300.5 0 7 2 1\n", "W 4:33\nW 4:34\nR 0\nR 1\n",
       "time device sector sectors flags\n"},
  };
}

std::string Widen(absl::string_view ascii, size_t width, bool big_endian) {
  std::string wide(ascii.size() * width, '\0');
  for (size_t i = 0; i < ascii.size(); ++i)
    wide[i * width + (big_endian ? width - 1 : 0)] = ascii[i];
  return wide;
}

std::string Gzip(std::string text) {
  z_stream stream = {};
  deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, MAX_WBITS + 16, 8, Z_DEFAULT_STRATEGY);
  std::string out(deflateBound(&stream, text.size()), '\0');
  stream.next_in = reinterpret_cast<Bytef*>(text.data());
  stream.avail_in = text.size();
  stream.next_out = reinterpret_cast<Bytef*>(out.data());
  stream.avail_out = out.size();
  deflate(&stream, Z_FINISH);
  out.resize(stream.total_out);
  deflateEnd(&stream);
  return out;
}

std::string Zstd(const std::string& text) {
  std::string out(ZSTD_compressBound(text.size()), '\0');
  out.resize(ZSTD_compress(out.data(), out.size(), text.data(), text.size(), 1));
  return out;
}

std::string ManyRequests(int count) {
  std::string text;
  for (int i = 0; i < count; ++i) absl::StrAppend(&text, i % 3 == 0 ? "W " : "R ", i * 7919, "\n");
  return text;
}

TEST(ReaderTest, EachFormatIsRecognizedOrNamedWithOrWithoutItsHeader) {
  for (const Sample& sample : Samples()) {
    for (const std::string& text : {sample.text, sample.header + sample.text}) {
      EXPECT_EQ(Read(text), sample.requests) << text;
      EXPECT_EQ(Read(text, {.format = sample.format}), sample.requests) << text;
    }
  }
}

TEST(ReaderTest, FilesAsPeopleSaveThemReadLikeCleanOnes) {
  for (const Sample& sample : Samples()) {
    const std::string text = sample.header + sample.text;
    const auto ending = [&](const char* with) { return absl::StrReplaceAll(text, {{"\n", with}}); };
    for (const std::string& variant : {
             "\xef\xbb\xbf" + text,
             "\xff\xfe" + Widen(ending("\r\n"), 2, false),
             "\xfe\xff" + Widen(text, 2, true),
             Widen(text, 2, false),
             std::string("\xff\xfe\0\0", 4) + Widen(text, 4, false),
             ending("\r\n"),
             ending("\r"),
             ending(" \t\n\n  \n,,,\n"),
             ending("\xc2\xa0\n"),
             ending("\n# a comment, \"quoted\"\n"),
             ending(" # why\n"),
             text.substr(0, text.size() - 1),
             absl::AsciiStrToUpper(text),
             absl::AsciiStrToLower(text),
             Gzip("\xff\xfe" + Widen(text, 2, false)),
             Zstd(text),
         }) {
      EXPECT_EQ(Read(variant), sample.requests) << variant;
    }
  }
}

TEST(ReaderTest, AnySeparatorWillDo) {
  for (const Sample& sample : Samples()) {
    if (sample.format == "blkparse") continue;
    for (const char* with : {",", ";", "\t", "|", "   ", " , "}) {
      const std::string text =
          absl::StrReplaceAll(sample.header + sample.text, {{",", with}, {" ", with}});
      EXPECT_EQ(Read(text), sample.requests) << text;
    }
  }
  EXPECT_EQ(Read("sep=;\n\"0\";\"16\";\"512.0\";\"W\";\"0,55\";;\n"), "W 2\n");
  EXPECT_EQ(Read("\"R 12:7 t3\"\nW 5,,\n\"W\" \"6\"\n"), "R 12:7 t3\nW 5\nW 6\n");
}

TEST(ReaderTest, ATitleMayStandAboveAHeaderButNotAboveBareData) {
  for (const Sample& sample : Samples()) {
    const std::string title = "Disk trace of 2024-03-01,,\nexported by backup\n\n";
    if (!sample.header.empty()) {
      EXPECT_EQ(Read(title + sample.header + sample.text), sample.requests) << sample.format;
    }
    EXPECT_TRUE(Has(Read(title + sample.text), {"trace:1: ", "start it with #"}));
  }
}

TEST(ReaderTest, AHeaderPlacesTheColumnsAndMayRepeat) {
  EXPECT_EQ(Read("LBN,note,Size,Op\n8,\"a, b\",512,2A\nop,size,lbn\n28,512,16\n"), "W 1\nR 2\n");
  EXPECT_TRUE(Has(Read("version,time,op,size\n1,2,28,512\n"), {"trace:1: ", "lbn is missing"}));
  EXPECT_TRUE(Has(Read("op,size,size,lbn\n28,1,2,3\n"), {"trace:1: ", "size is there more than"}));
}

TEST(ReaderTest, ABadLineIsAnErrorWithItsNumberAndCause) {
  const std::string csv = "version,time,op,size,lbn\r\n\r\n";
  const std::string blkparse = "8,0 0 1 0.1 6 Q R 8 + 8 [a]\n\n";
  const std::pair<std::string, const char*> cases[] = {
      {"R 1\n# comment\nX 2\n", "operation 'X'"},
      {"R 1\n\nR -2\n", "page '-2'"},
      {"R 1\n\nR 2.5\n", "page '2.5'"},
      {"R 1\n\nR 1.000\n", "page '1.000'"},
      {"R 1\n\nW\n", "page is missing"},
      {"R 1\n\nR 1 2\n", "not a tenant"},
      {"R 1\n\nR 1 t4294967296\n", "not a tenant"},
      {"R 1\n\nR 1 t2 x\n", "has 4 fields"},
      {"R 1\n\nR 18446744073709551616\n", "64 bits"},
      {"R 1\n\nR 18446744073709551615\n", "have to be below"},
      {"R 1\n\nD 1:5 4\n", "ends before it starts"},
      {std::string("R 1\n\nR\0 2\n", 10), "zero byte"},
      {"R 1\n\nR \x1b[2J\n", "'\\x1b[2J'"},
      {csv + "1,5,35,512,7\n", "operation '35'"},
      {csv + "1,5,28,512\n", "(lbn) is missing"},
      {csv + "1,5,28,4,096,7\n", "has 6 fields"},
      {csv + "1,5,28,512,4.29E+07\n", "lbn '4.29E+07'"},
      {csv + "1,5,28,512,36028797018963968\n", "beyond 2^64"},
      {csv + "#DIV/0!,5,28,512,7\n", "'#DIV/0!', not a number"},
      {blkparse + "8,0 0 2 0.1 6 Q R 8 +\n", "SECTOR + COUNT"},
      {blkparse + "8,0 0 2 0.1 6 K R 8 + 8 [a]\n", "'K' is not one of"},
      {blkparse + "Reads went missing\n", "expected MAJOR,MINOR"},
      {"fio version 2 iolog\n\n/a erase 0 1\n", "operation 'erase'"},
      {"\n\nhello\n", "fits no known format"},
      {"\n\nR x\n", "as native, the page 'x'"},
  };
  for (const auto& [text, cause] : cases) EXPECT_TRUE(Has(Read(text), {"trace:3: ", cause}));
  EXPECT_TRUE(Has(Read(ManyRequests(50'000) + "oops\n"), {"trace:50001: "}));
}

TEST(ReaderTest, FiveNumbersAreTakenForDiskSimOnlyIfTheyLookLikeIt) {
  const std::string in_bytes = "0.5 0 8192 4096 1\n";
  EXPECT_TRUE(Has(Read(in_bytes), {"may be bytes", "--format disksim", "--columns"}));
  EXPECT_EQ(ParseTrace(in_bytes, {.format = "disksim"})->size(), 512);
  EXPECT_EQ(ParseTrace(in_bytes + "0.6 0 16 8 0\n")->size(), 513);
  EXPECT_TRUE(Has(Read("1538000000,900000,16,0,1\n"), {"unusual", "--columns"}));
  EXPECT_TRUE(Has(Read("1 0 16 8 0\n2 0 16 8 10b\n"), {"trace:2: ", "--format disksim"}));
  EXPECT_EQ(Read("1 0 8 8 10a\n2 0 8 8 10b\n", {.format = "disksim"}), "W 1\nR 1\n");
}

TEST(ReaderTest, ANamedFormatIsNotSecondGuessed) {
  EXPECT_TRUE(Has(Read("R 1\n", {.format = "spc"}), {"trace:1: ", "spc format"}));
  EXPECT_TRUE(Has(Read("R 1\n", {.format = "csv"}), {"'csv' is not a trace format", "blkparse"}));
}

TEST(ReaderTest, LinesAndRequestsAreTakenUpToTheLimitsAndNoFurther) {
  const std::string longest = "#" + std::string(kMaxTraceLineBytes - 1, 'x');
  EXPECT_EQ(Read(longest + "\r\nR 1\n"), "R 1\n");
  EXPECT_TRUE(Has(Read(longest + "x\nR 1\n"), {"trace:1: ", "limit of 8192 bytes"}));

  ASSERT_OK_AND_ASSIGN(const auto events,
                       ParseTrace(absl::StrCat("5 ", kMaxPagesPerRequest, " 0 0")));
  EXPECT_EQ(events.size(), kMaxPagesPerRequest);
  for (const char* text : {"5 262145 0 0", "0,0,1073741825,W,0.5", "/a read 0 99999999999999"}) {
    EXPECT_TRUE(Has(Read(text), {"trace:1: ", "limit of 262144"}));
  }
  EXPECT_ERRNO(ParseTrace("0 11 0 0", {}, 10), EFBIG);
}

TEST(ReaderTest, ATraceWithoutRequestsIsAnError) {
  for (const char* text : {"", "\n# nothing\n", "version,time,op,size,lbn\n", "D 1:0 5\n"}) {
    EXPECT_EQ(Read(text), "trace: the trace has no requests");
  }
}

TEST(ReaderTest, ThePageSizeCutsByteRangesAndHasToAgreeWithARecording) {
  EXPECT_EQ(Read("0,16,16384,W,0.5\n", {.page_size = 16384}), "W 0\nW 1\n");
  EXPECT_TRUE(Has(Read("# alphafs trace page_size=8192\nR 1\n", {.page_size = 4096}), {"8192"}));
  EXPECT_TRUE(Has(Read("# alphafs trace page_size=0\nR 1\n"), {"from 1 byte to 1G"}));
}

TEST(ReaderTest, ARecordingTellsItsPageSizeAndWhatItDropped) {
  const test::TempDir dir;
  test::WriteFile(dir / "t", "# alphafs trace page_size=16384\n# dropped 3\nR 1\n# dropped 4\n");
  ASSERT_OK_AND_ASSIGN(const auto trace, OpenTrace(dir / "t"));
  EXPECT_EQ(trace->info().page_size, 16384);
  ASSERT_OK(ReadAll(*trace, 10));
  EXPECT_EQ(trace->info().dropped, 7);
}

TEST(ReaderTest, BlkparseCountsTheEarliestStageThatWasRecorded) {
  const std::string later = "8,0 0 1 0.1 6 C R 0 + 8 [0]\n8,0 0 2 0.2 6 D W 8 + 8 [a]\n";
  EXPECT_EQ(Read(later), "W 1\n");
  EXPECT_EQ(Read(later + "8,0 0 3 0.3 6 Q R 16 + 8 [a]\n"), "R 2\n");
}

TEST(ReaderTest, LongAndJoinedArchivesAreReadToTheEndAndCutOnesRefused) {
  const std::string text = ManyRequests(40'000);
  for (const std::string& packed : {Gzip(text), Zstd(text)}) {
    EXPECT_TRUE(Read(packed + packed) == text + text);
    EXPECT_TRUE(Has(Read(packed.substr(0, packed.size() - 1)), {"trace:", "cut short"}));
    EXPECT_TRUE(Has(Read(packed + "trailing bytes"), {"trace:", "damaged"}));
  }
  const std::string wide = "\xff\xfe" + Widen(text, 2, false);
  EXPECT_TRUE(Read(wide) == text);
  EXPECT_TRUE(Has(Read(wide + "7"), {"UTF-16LE", "cut short"}));
  EXPECT_TRUE(Has(Read("BZh91AY&SY"), {"bzcat"}));
}

TEST(ReaderTest, MutatedFilesGiveOneLineOfErrorOrATraceThatSurvivesARoundTrip) {
  std::mt19937 random(1);
  const absl::string_view alphabet = "0123456789,;:\"#.-+ \t\r\nRWDtx\xff";
  int accepted = 0;
  for (const Sample& sample : Samples()) {
    for (int round = 0; round < 200; ++round) {
      std::string text = (round % 2 == 0 ? sample.header : "") + sample.text;
      text.replace(random() % text.size(), random() % 3, 1, alphabet[random() % alphabet.size()]);
      const std::string result = Read(text);
      if (result.starts_with("trace:")) {
        EXPECT_EQ(result.find('\n'), std::string::npos) << result;
      } else {
        ++accepted;
        EXPECT_TRUE(Read(result) == result) << text;
      }
    }
  }
  EXPECT_GT(accepted, 100);
}

}  // namespace
}  // namespace alphafs
