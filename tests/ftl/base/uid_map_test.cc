#include "ftl/base/uid_map.h"

#include <gtest/gtest.h>

#include <fstream>

#include "tests/support/temp_dir.h"

namespace alphafs {
namespace {

std::optional<UidMap> MapWith(const char* text) {
  const test::TempDir process;
  std::ofstream(process / "uid_map") << text;
  return UidMap::Read(process / "");
}

TEST(UidMapTest, KnowsBothSidesOfEachRange) {
  const UidMap map = MapWith("         0       1000          1\n  1 100000 65536\n").value();
  for (const uid_t user : {0, 1, 65536}) EXPECT_TRUE(map.MapsInside(user)) << user;
  for (const uid_t user : {65537, 100000}) EXPECT_FALSE(map.MapsInside(user)) << user;
  for (const uid_t user : {1000, 100000, 165535}) EXPECT_TRUE(map.MapsOutside(user)) << user;
  for (const uid_t user : {0, 1001, 99999, 165536}) EXPECT_FALSE(map.MapsOutside(user)) << user;
}

TEST(UidMapTest, TheInitialNamespaceMapsEveryValidId) {
  const UidMap map = MapWith("0 0 4294967295\n").value();
  EXPECT_TRUE(map.MapsInside(4294967294));
  EXPECT_FALSE(map.MapsInside(4294967295));
}

TEST(UidMapTest, AnEmptyMapDiffersFromAMissingOne) {
  EXPECT_FALSE(MapWith("").value().MapsInside(0));
  EXPECT_FALSE(UidMap::Read(test::TempDir() / "missing").has_value());
}

}  // namespace
}  // namespace alphafs
