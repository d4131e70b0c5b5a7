"""What lies on a disk or in S3: runs, hunts and releases."""
