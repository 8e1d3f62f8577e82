"""An S3 service on loopback."""

from contextlib import contextmanager

import boto3
import pytest
import s3fs
from moto.server import ThreadedMotoServer


@contextmanager
def empty_bucket():
    """Yield the bucket `s3://bucket`, which this process and its children then reach."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        s3fs.S3FileSystem.clear_instance_cache()
        bucket = boto3.resource("s3", endpoint_url=endpoint).create_bucket(Bucket="bucket")
        try:
            yield bucket
        finally:
            bucket.objects.delete()
            server.stop()
            s3fs.S3FileSystem.clear_instance_cache()
