"""Exits 0 if two folders, on a disk or in S3, hold the same bytes. Usage: A B [PREFIX...]"""

import os
import sys
from pathlib import Path

from pyarrow import fs


def files(place, prefixes):
    if place.startswith("s3://"):
        endpoint = os.environ["AWS_ENDPOINT_URL"]
        system = fs.S3FileSystem(endpoint_override=endpoint, region="us-east-1")
        root = place.removeprefix("s3://")
    else:
        system = fs.LocalFileSystem()
        root = str(Path(place).absolute())
    contents = {}
    for entry in system.get_file_info(fs.FileSelector(root, recursive=True)):
        name = entry.path.removeprefix(f"{root}/")
        if entry.is_file and name != ".lock" and name.startswith(prefixes or ""):
            contents[name] = system.open_input_file(entry.path).read()
    return contents


one, other = (files(place, tuple(sys.argv[3:])) for place in sys.argv[1:3])
differing = sorted(name for name in one | other if one.get(name) != other.get(name))
print(f"   {len(one)} and {len(other)} files; {len(differing)} differ", *differing[:4])
sys.exit(1 if differing or not one else 0)
