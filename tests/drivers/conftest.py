from tests.drivers.support import make_bench, soapy_module  # noqa: F401
