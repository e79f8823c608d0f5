"""What docs/cluster.md says of other Zarr readers."""

import numpy as np
import pytest
import tensorstore
import zarr

from tests.stores import add_features, add_signal

VALUES = np.arange(2000).reshape(2, -1)


def with_tensorstore(path):
    spec = {"driver": "zarr3", "kvstore": {"driver": "file", "path": f"{path}/"}}
    return tensorstore.open(spec).result().read().result()


def with_zarrs(path):
    pipeline = {"codec_pipeline.path": "zarrs.ZarrsCodecPipeline", "codec_pipeline.strict": True}
    with zarr.config.set(pipeline):
        return zarr.open_array(path)[:]


@pytest.mark.filterwarnings("ignore:Numcodecs codecs")
@pytest.mark.parametrize("read", [with_tensorstore, with_zarrs])
def test_they_read_features_and_floats_but_neither_integers_nor_labels(tmp_path, read):
    add_signal(tmp_path, "floats", "r", VALUES.astype("float32"))
    add_signal(tmp_path, "integers", "r", VALUES.astype("int16"))
    add_features(tmp_path, "imported", "r", VALUES.reshape(100, 2, 10).astype("float32"))
    for readable in ("signals/floats/*/signal", "features/*/*/*/features"):
        np.testing.assert_array_equal(read(next(tmp_path.glob(readable))).ravel(), VALUES.ravel())
    for refused in ("signals/integers/*/signal", "signals/floats/*/channel"):
        path = next(tmp_path.glob(refused))
        assert len(zarr.open_array(path)[:]) == 2
        with pytest.raises(Exception) as error:  # noqa: PT011 (zarrs gives no message)
            read(path)
        assert any(word in repr(error.value) for word in ("FAILED_PRECONDITION", "Unsupported"))
