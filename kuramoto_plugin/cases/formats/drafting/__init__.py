"""What the RAW and EPC readers share: records in, and a case drafted from them."""
