// Tables that are read by their header or by --columns.
#include <gtest/gtest.h>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "cache/sim/trace/reader.h"
#include "tests/cache/sim/support.h"

namespace alphafs {
namespace {

using test::Has;

// The table in the native format, or its error.
std::string ReadTable(absl::string_view bytes, const std::string& columns = "") {
  const auto events = ParseTrace(bytes, {.columns = columns});
  if (!events.ok()) return std::string(events.status().message());
  std::string text;
  for (const TraceEvent& event : *events) AppendNativeLine(event, text);
  return text;
}

// The list that an error suggests.
std::string Suggestion(const std::string& error) {
  const size_t start = error.find("--columns ") + std::string("--columns ").size();
  std::string list = error.substr(start, error.find(' ', start) - start);
  if (list.ends_with(',')) list.pop_back();
  return list;
}

constexpr char kPhone[] =
    "proces,device,rw_flag,sector,size,timestamp\n"
    "kworker/u17:3-40,8388608,W,16,16,6640.5\n"
    "AsyncTask #1-77,8388624,R,8,1,6641.25\n";

TEST(TableTest, PublishedTablesHaveThePublishersUnits) {
  EXPECT_EQ(ReadTable(kPhone), "W 2\nW 3\nR 1:1\n");
  EXPECT_EQ(ParseTrace("size,sector,rw_flag\n4096,0,W\n")->size(), 512);
  EXPECT_EQ(ReadTable("device_id,opcode,offset,length,timestamp\n3,W,4095,2,9\n"), "W 0\nW 1\n");
  EXPECT_EQ(ReadTable("Timestamp,Offset,Size,IOType,VolumeID\n1,8,8,0,70\n1,16,1,1,70\n"),
            "R 1\nW 2\n");
  EXPECT_EQ(ReadTable("Timestamp,Response,IOType,LUN,Offset,Size\n1.5,,,0,0,512\n"
                      "1.6,0.1,R,0,8192,512\n"),
            "R 2\n");
}

TEST(TableTest, FilesAsPeopleSaveThemReadLikeCleanOnes) {
  const std::string text = kPhone;
  const auto with = [&](const char* old, const char* now) {
    return absl::StrReplaceAll(text, {{old, now}});
  };
  for (const std::string& variant : {
           "\xef\xbb\xbf" + with("\n", "\r\n"),
           with(",", ";"),
           absl::StrReplaceAll(text, {{",", ";"}, {".", ","}}),
           with(",", "\t"),
           with(",", " | "),
           with("\n", ",,\n\n"),
           '"' + absl::StrReplaceAll(text, {{",", "\",\""}, {"\n", "\"\n\""}}) + '"',
           absl::AsciiStrToUpper(text),
           "Sector size test,,\nof a phone\n" + text,
           "# " + text,
       }) {
    EXPECT_EQ(ReadTable(variant), "W 2\nW 3\nR 1:1\n") << variant;
  }
}

TEST(TableTest, NamesMayComeInAnyOrderAndCarryTheirUnit) {
  for (const char* text : {
           "Size (KB),R/W,LBA\n8,Write,16\n",
           "nr_sector rwbs sector\n16 WS 16\n",
           "offset_in_bytes,is_read,\"note, long\",bytes\n8192,0,\"a, b\",4097\n",
           "start,is_write,lpn,npages\n0.5,TRUE,2,2\n",
           "type,address_bytes,size_sectors\nW,0x2000,16\n",
           "time,op,offset,size\n1,W,8192,8192\n",
           "op,lba,length\nW,16,8192\n",
           "op,lba,length\nW,16,16\n",
       }) {
    EXPECT_EQ(ReadTable(text), "W 2\nW 3\n") << text;
  }
}

TEST(TableTest, DiscardsDeleteAndFlushesAreSkipped) {
  EXPECT_EQ(ReadTable("op,sector,sectors\nRA,8,8\nflush,,\nTRIM,7,18\n"), "R 1\nD 1 3\n");
}

TEST(TableTest, JoinedFilesMayReorderTheirColumns) {
  EXPECT_EQ(ReadTable("rw,sector,sectors\nR,8,8\nsectors,note,rw,sector\n8,x,W,16\n"),
            "R 1\nW 2\n");
}

TEST(TableTest, AnUnclearUnitIsAskedForInAFormThatWorks) {
  for (const char* text : {
           "op,offset,size\nW,16,8\n",
           "op,offset,size\nW,16,4096\n",
           "op,offset,size\nW,2048,1024\n",
           "op,sector,size\nW,0,4\n",
           "op,sector,size\nW,0,512\n",
           "op,block,bytes\nW,512,512\n",
           "op,sector,blocks\nW,0,8\n",
       }) {
    const std::string error = ReadTable(text);
    EXPECT_TRUE(Has(error, {"trace:1: the unit of '", "--columns "})) << text;
    EXPECT_TRUE(ReadTable(text, Suggestion(error)).starts_with("W 0\n")) << error;
  }
  EXPECT_EQ(ReadTable("size,x,op,offset\n8,1,W,16\n", "offset:sectors,size:sectors"), "W 2\n");
}

TEST(TableTest, NumbersForOperationsAreAskedAbout) {
  const std::string text = "rw,sector,sectors\n0,8,8\n1,16,8\n";
  const std::string error = ReadTable(text);
  EXPECT_TRUE(Has(error, {"trace:2: ", "'0' is not known as a read or a write"}));
  EXPECT_EQ(ReadTable(text, absl::StrReplaceAll(Suggestion(error), {{"READ/WRITE", "1/0"}})),
            "W 1\nR 2\n");
  EXPECT_TRUE(Has(ReadTable(text + "2,8,8\n", "rw:0/1"), {"trace:4: ", "neither a read (0)"}));
}

TEST(TableTest, ColumnsGoInOrderByHeadingOrByNumber) {
  const std::string rows = "0.5,a,28,2,4097\n0.6,b,2A,1,1\n";
  const std::string header = "when,who,kind,blk,n\n";
  const std::string requests = "R 2\nR 3\nW 1:1\n";
  for (const char* list : {"-,device,op:28/2a,offset:4K,size:bytes",
                           "time,disk,op:28/2a,page,bytes", "bytes=5,page=4,op:28/2a=3,device=2"}) {
    EXPECT_EQ(ReadTable(rows, list), requests) << list;
    EXPECT_EQ(ReadTable(absl::StrCat("A title, of, as, many, words\n", header, rows), list),
              requests)
        << list;
  }
  EXPECT_EQ(ReadTable(header + rows, "op:28/2a=Kind,page=blk,bytes=n,device=who"), requests);
  EXPECT_EQ(ReadTable(rows, "page=4"), "R 2\nR 1\n");
  EXPECT_EQ(ReadTable(kPhone, "size:bytes,-=device"), "W 2\nR 1\n");
}

TEST(TableTest, AFormatKeepsItsHeaderUnlessOnlyATableCanReadTheRows) {
  EXPECT_EQ(ReadTable("op,size,lbn\nW,8,16\n"), "W 2\n");
  EXPECT_EQ(ReadTable("op,address,bytes\ns,2000,8192\n"), "W 2\n");
  EXPECT_TRUE(Has(ReadTable("op,address,bytes\nW,2000,8192\n"), {"unit of 'address'"}));
  EXPECT_EQ(ReadTable("# sector sectors op time\n10 2 0 0\n"), "R 10\nR 11\n");
}

TEST(TableTest, WhatCannotBeReadIsAnErrorThatNamesTheCause) {
  struct Case {
    const char* text;
    const char* columns;
    const char* cause;
  };
  for (const auto& [text, columns, cause] : std::initializer_list<Case>{
           {"a,b,c\nx,2,3\n", "", "--columns"},
           {"0,R,8192,4096,15\n", "", "--columns"},
           {"kind,sector,sectors\nW,8,8\n", "", "--columns op=kind"},
           {"time,sector,sectors\n1,8,8\n", "", "to take all requests for reads"},
           {"op,sector,n\nW,8,8\n", "", "--columns size=n"},
           {"op,lba,sector,bytes\nW,8,8,1\n", "", "offset is there more than once"},
           {"rw,sector,sectors\nW,8,8\nW,1,024,8\n", "", "trace:3: the line has 4 fields"},
           {"rw sector sectors t\nW 8 8 1\nW 8 1\n", "", "trace:3: the line has 3 fields"},
           {"rw,sector,sectors\nW,8,8\n,8,8\n", "", "trace:3: the operation is missing"},
           {"rw,sector,sectors\nW,8,8\nW,8\n", "", "trace:3: the size is missing"},
           {"rw,sector,sectors\nW,8,36028797018963968\n", "", "beyond 2^64"},
           {"rw,sector,sectors\n", "", "no requests"},
           {"W,x,8\nW,8,8\n", "op,sector,sectors", "trace:1: the offset 'x'"},
           {"W,8,8\n", "op,sector=lba", "no header has the column 'lba'"},
           {"W,8,8\n", "sector=9", "no line has a number in column 9"},
           {"W,8,8\n", "op,-,sectors", "no column is known to hold offsets"},
           {"W,8,8\n", "op=2,sector=2", "column 2 twice"},
           {"W,8,8\n", "op,sector,lba", "means the same"},
           {"W,8,8\n", "op,offset:furlongs", "not a unit"},
           {"W,8,8\n", "op:1,sector", "as in op:0/1"},
           {"W,8,8\n", "sector=0", "numbered from 1"},
       }) {
    EXPECT_TRUE(Has(ReadTable(text, columns), {cause})) << text;
  }
}

}  // namespace
}  // namespace alphafs
