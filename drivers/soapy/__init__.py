"""Any SoapySDR device, through the C interface of libSoapySDR."""
