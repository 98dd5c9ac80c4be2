from .daily import hansen_lunde_factor as hansen_lunde_factor
from .daily import parkinson as parkinson
from .realized import realized_measures as realized_measures
from .realized import volatility_signature as volatility_signature
from .simulate import simulate_intraday as simulate_intraday
