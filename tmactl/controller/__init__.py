"""The FPGA switch controller: its wire protocol and its serial driver."""
