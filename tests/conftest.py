import jax
import pytest

from pacdm_jax import cli

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The command must not write to the user's cache, nor configure the process for later tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cli, "_configure_process", lambda: None)
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
