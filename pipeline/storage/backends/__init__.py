"""The disk and S3, on which a `Folder` rests."""
