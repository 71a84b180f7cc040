"""Thin GNU Radio blocks over the core. Import them from gnuradio.pilotloop."""
