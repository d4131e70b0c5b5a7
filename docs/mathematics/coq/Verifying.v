(* The least cost of verifying one class, the three facts about it, and the lemma of the heads.
   The class is proved by a more ones and b more zeros among the untested tests l. *)

From Ssclass Require Export Basics.

Section Verifying.
Variable p : nat -> Q.
Hypothesis p_is_a_chance : forall i, 0 <= p i <= 1.

(* The mean of f once test i has been taken. *)
Definition after (f : list nat -> nat -> nat -> Q) (l : list nat) (a b i : nat) : Q :=
  (1 - p i) * f (without i l) a (pred b) + p i * f (without i l) (pred a) b.

(* The chance of the class. *)
Fixpoint P (l : list nat) (a b : nat) : Q :=
  match l with
  | [] => if a + b =? 0 then 1 else 0
  | i :: rest => (1 - p i) * P rest a (pred b) + p i * P rest (pred a) b
  end.

Lemma P_nonneg l : forall a b, 0 <= P l a b.
Proof.
  induction l as [|i l IH]; intros a b; simpl; [destruct (_ =? _); lra|].
  generalize (IH a (pred b)) (IH (pred a) b) (p_is_a_chance i). nra.
Qed.

Lemma P_proved l : P l 0 0 == 1.
Proof. induction l as [|i l IH]; simpl; [|rewrite IH]; ring. Qed.

Lemma P_impossible l : forall a b, (length l < a + b)%nat -> P l a b == 0.
Proof.
  induction l as [|i l IH]; simpl; intros a b H.
  - destruct (Nat.eqb_spec (a + b) 0); [lia | lra].
  - rewrite !IH by lia. ring.
Qed.

Lemma P_after l i a b : NoDup l -> In i l -> P l a b == after P l a b i.
Proof.
  intros Hl Hi. change (P l a b == P (i :: without i l) a b). revert a b.
  generalize (without_Permutation i l Hl Hi). generalize (i :: without i l). clear.
  induction 1 as [|? ? ? ? IH| |? ? ? ? IH]; intros; simpl.
  - reflexivity.
  - now rewrite !IH.
  - ring.
  - now rewrite IH.
Qed.

Fixpoint V_within (steps : nat) (c : nat -> Q) (l : list nat) (a b : nat) : Q :=
  match steps with
  | O => 0
  | S steps =>
      let taking i := c i * P l a b + after (V_within steps c) l a b i in
      if a + b =? 0 then 0 else taking (least taking l)
  end.

(* The least expected cost on the outcomes of the class, with the costs c. *)
Definition V (c : nat -> Q) (l : list nat) (a b : nat) : Q := V_within (length l) c l a b.
Definition taking c l a b i : Q := c i * P l a b + after (V c) l a b i.
Definition nonneg (c : nat -> Q) : Prop := forall i, 0 <= c i.

Lemma V_proved c l : V c l 0 0 == 0.
Proof. now destruct l. Qed.

Lemma V_cases c l a b : NoDup l ->
  ((l = [] \/ a + b = 0)%nat /\ V c l a b == 0)
  \/ (a + b <> 0)%nat /\ (forall j, In j l -> V c l a b <= taking c l a b j)
     /\ exists i, In i l /\ V c l a b == taking c l a b i.
Proof.
  intros Hl. unfold V at 1 2 3. destruct (length l) as [|m] eqn:Hm.
  { left. apply length_zero_iff_nil in Hm. now split; [left|]. }
  cbn [V_within]. destruct (Nat.eqb_spec (a + b) 0); [left; now split; [right|]|]. right.
  set (f := fun i => c i * P l a b + after (V_within m c) l a b i).
  assert (Hf : forall i, In i l -> f i = taking c l a b i).
  { intros i Hi. rewrite (without_length i l Hl Hi) in Hm. now injection Hm as <-. }
  destruct (least_spec f l) as [Hin Hleast]; [now destruct l|].
  split; [auto | split].
  - intros j Hj. rewrite <- Hf by auto. now apply Hleast.
  - exists (least f l). now rewrite <- Hf.
Qed.

Lemma V_nonneg c : nonneg c -> forall l, NoDup l -> forall a b, 0 <= V c l a b.
Proof.
  intros Hc. refine (without_induction _ _). intros l Hl IH a b.
  destruct (V_cases c l a b Hl) as [[_ ->]|(_ & _ & i & Hi & ->)]; [lra|]. unfold taking, after.
  generalize (IH i Hi a (pred b)) (IH i Hi (pred a) b) (p_is_a_chance i) (Hc i) (P_nonneg l a b).
  nra.
Qed.

Lemma V_le c l a b i : nonneg c -> NoDup l -> In i l -> V c l a b <= taking c l a b i.
Proof.
  intros Hc Hl Hi. destruct (V_cases c l a b Hl) as [[_ ->]|(_ & H & _)]; auto.
  pose proof (V_nonneg c Hc _ (without_NoDup i l Hl)) as HV. unfold taking, after.
  generalize (HV a (pred b)) (HV (pred a) b) (p_is_a_chance i) (Hc i) (P_nonneg l a b). nra.
Qed.

Lemma V_impossible c : forall l, NoDup l -> forall a b, (length l < a + b)%nat -> V c l a b == 0.
Proof.
  refine (without_induction _ _). intros l Hl IH a b H.
  destruct (V_cases c l a b Hl) as [[_ ->]|(_ & _ & i & Hi & ->)]; [lra|]. unfold taking, after.
  pose proof (without_length i l Hl Hi). rewrite P_impossible, !IH by (auto; lia). ring.
Qed.

Lemma after_le f g l a b i :
  (forall a b, f (without i l) a b <= g (without i l) a b) -> after f l a b i <= after g l a b i.
Proof. intros H. apply mix_le; auto. Qed.

(* Fact 1: cheaper tests do no harm. *)
Lemma V_cheaper c c' : nonneg c' -> forall l, NoDup l ->
  (forall i, In i l -> c' i <= c i) -> forall a b, V c' l a b <= V c l a b.
Proof.
  intros Hc'. refine (without_induction _ _). intros l Hl IH Hle a b.
  destruct (V_cases c l a b Hl) as [[Hend ->]|(_ & _ & i & Hi & ->)].
  - destruct (V_cases c' l a b Hl) as [[_ ->]|(? & _ & i & Hi & _)]; [lra|].
    now destruct Hend as [->|].
  - rewrite (V_le c' l a b i) by auto. apply Qplus_le_compat.
    + apply Qmult_le_compat_r; auto using P_nonneg.
    + apply after_le, IH; auto. intros j [Hj _]%In_without. auto.
Qed.

(* Fact 2: free information does no harm. *)
Lemma V_told c i : nonneg c -> forall l, NoDup l ->
  In i l -> forall a b, after (V c) l a b i <= V c l a b.
Proof.
  intros Hc. refine (without_induction _ _). intros l Hl IH Hi a b.
  destruct (V_cases c l a b Hl) as [[[->|Hend] HV]|(_ & _ & j & Hj & HV)]; [easy|..]; rewrite HV.
  { assert (a = 0 /\ b = 0)%nat as [-> ->] by lia. unfold after. simpl. rewrite V_proved. lra. }
  destruct (Nat.eq_dec i j) as [->|Hne].
  { unfold taking. generalize (Hc j) (P_nonneg l a b). nra. }
  apply Qle_trans with (after (fun l a b => taking c l a b j) l a b i).
  { apply after_le. intros. apply V_le; auto. apply In_without. auto. }
  apply Qle_trans with (c j * P l a b + after (fun l a b => after (V c) l a b i) l a b j).
  - rewrite (P_after l i) by auto. unfold taking, after. rewrite (without_swap i j). lra.
  - apply Qplus_le_r, after_le, IH; auto. now apply In_without.
Qed.

(* Fact 3: if only one kind is missing, it is best to take the head of its sequence. *)
Definition only_missing c l (a b h : nat) : Prop :=
  (a <> 0 /\ b = 0)%nat /\ is_head p c l h
  \/ (a = 0 /\ b <> 0)%nat /\ is_head (fun i => 1 - p i) c l h.

Lemma V_head c h : nonneg c -> forall l, NoDup l ->
  forall a b, only_missing c l a b h -> taking c l a b h <= V c l a b.
Proof.
  intros Hc. refine (without_induction _ _). intros l Hl IH a b Honly.
  assert (Hh : In h l) by (destruct Honly as [(_ & H & _)|(_ & H & _)]; exact H).
  destruct (V_cases c l a b Hl) as [[[->|Hend] _]|(_ & _ & j & Hj & ->)];
    [easy | destruct Honly; lia |].
  destruct (Nat.eq_dec h j) as [->|Hne]; [lra|].
  assert (Hhj : In h (without j l)) by now apply In_without.
  assert (Hjh : In j (without h l)) by (apply In_without; auto).
  (* What taking i costs too much, where the class is proved already. *)
  set (waste i (a b : nat) := if a + b =? 0 then c i else 0).
  assert (Hproved : forall m i, taking c m 0 0 i == c i).
  { intros. unfold taking, after. simpl. rewrite P_proved, V_proved. ring. }
  assert (Hj_next : forall a b,
    V c (without h l) a b <= taking c (without h l) a b j - waste j a b).
  { intros [|a'] [|b']; unfold waste; simpl; try (rewrite (V_le c _ _ _ j) by auto; lra).
    rewrite V_proved, Hproved. lra. }
  assert (Hh_next : forall a' b', (a' <= a)%nat -> (b' <= b)%nat ->
    taking c (without j l) a' b' h - waste h a' b' <= V c (without j l) a' b').
  { intros a' b' Ha Hb. unfold waste. destruct (Nat.eqb_spec (a' + b') 0).
    - assert (a' = 0 /\ b' = 0)%nat as [-> ->] by lia. rewrite V_proved, Hproved. lra.
    - enough (Hrest : only_missing c (without j l) a' b' h) by (apply (IH j Hj) in Hrest; lra).
      destruct Honly as [[]|[]]; [left | right]; (split; [lia | now apply is_head_without]). }
  pose proof (mix_le _ _ _ _ _ (p_is_a_chance h) (Hj_next a (pred b)) (Hj_next (pred a) b)) as H1.
  pose proof (mix_le _ _ _ _ _ (p_is_a_chance j)
    (Hh_next a (pred b) (le_n _) (Nat.le_pred_l _))
    (Hh_next (pred a) b (Nat.le_pred_l _) (le_n _))) as H2.
  assert (Hswap : (1 - p j) * waste h a (pred b) + p j * waste h (pred a) b
               <= (1 - p h) * waste j a (pred b) + p h * waste j (pred a) b).
  { destruct Honly as [([Ha ->] & _ & Hhead)|([-> Hb] & _ & Hhead)]; specialize (Hhead j Hj).
    - destruct a as [|[|a]]; [easy|..]; unfold waste; simpl; lra.
    - destruct b as [|[|b]]; [easy|..]; unfold waste; simpl; lra. }
  assert (HPh : c j * P l a b == c j * after P l a b h) by now rewrite <- P_after.
  assert (HPj : c h * P l a b == c h * after P l a b j) by now rewrite <- P_after.
  unfold taking, after in H1, H2, HPh, HPj |- *. rewrite (without_swap j h) in H1. lra.
Qed.

(* The lemma of the heads. *)
Lemma heads c c' d h0 h1 :
  nonneg c' -> (forall i, c' i <= c i) -> c' h0 + d <= c h0 -> c' h1 + d <= c h1 ->
  forall l, NoDup l -> is_head (fun i => 1 - p i) c l h0 -> is_head p c l h1 ->
  forall a b, (a + b <> 0)%nat -> V c' l a b + d * P l a b <= V c l a b.
Proof.
  intros Hc' Hle Hd0 Hd1. refine (without_induction _ _). intros l Hl IH Hh0 Hh1 a b Hopen.
  assert (Hc : nonneg c) by (intros i; generalize (Hc' i) (Hle i); lra).
  pose proof (P_nonneg l a b) as HP.
  assert (Hsaves : forall h, In h l -> c' h + d <= c h ->
    V c' l a b + d * P l a b <= taking c l a b h).
  { intros h Hh Hd. rewrite (V_le c' l a b h) by auto. unfold taking.
    rewrite (after_le (V c') (V c)) by (apply V_cheaper; auto). nra. }
  destruct (Nat.eq_dec b 0) as [Hb|Hb].
  { rewrite <- (V_head c h1); auto; [apply Hsaves; [apply Hh1 | auto] | left; split; auto; lia]. }
  destruct (Nat.eq_dec a 0) as [Ha|Ha].
  { rewrite <- (V_head c h0); auto; [apply Hsaves; [apply Hh0 | auto] | right; auto]. }
  destruct (V_cases c l a b Hl) as [[[->|] _]|(_ & _ & i & Hi & ->)]; [now destruct Hh0 | easy |].
  destruct (Nat.eq_dec h0 i) as [<-|]; auto. destruct (Nat.eq_dec h1 i) as [<-|]; auto.
  specialize (IH i Hi (is_head_without _ _ _ _ _ Hh0 n) (is_head_without _ _ _ _ _ Hh1 n0)).
  assert (Hafter : after (fun l a b => V c' l a b + d * P l a b) l a b i <= after (V c) l a b i).
  { apply mix_le; auto; apply IH; lia. }
  assert (HPi : d * P l a b == d * after P l a b i) by now rewrite <- P_after.
  rewrite (V_le c' l a b i) by auto. pose proof (Qmult_le_compat_r _ _ _ (Hle i) HP).
  unfold taking, after in *. lra.
Qed.

End Verifying.
